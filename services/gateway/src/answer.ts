import { STATUS_CODES } from 'node:http';

/** An HTTP response, as data. */
export interface Answer {
  readonly status: number;
  /** Names in lower case. */
  readonly headers: Readonly<Record<string, string>>;
  readonly body: Buffer;
}

export function json(status: number, value: unknown, headers?: Answer['headers']): Answer {
  return {
    status,
    headers: { 'content-type': 'application/json', ...headers },
    body: Buffer.from(JSON.stringify(value)),
  };
}

/** An error in the form of RFC 9457. */
export function problem(status: number, code: string, detail: string, more?: object): Answer {
  return json(
    status,
    { title: STATUS_CODES[status], status, code, detail, ...more },
    { 'content-type': 'application/problem+json', ...(status === 503 && { 'retry-after': '1' }) },
  );
}

export function withHeaders(answer: Answer, headers: Answer['headers']): Answer {
  return { ...answer, headers: { ...answer.headers, ...headers } };
}

/** Ends a request early, with a problem. */
export class Refusal extends Error {
  readonly answer: Answer;

  constructor(status: number, code: string, detail: string, more?: object) {
    super(detail);
    this.answer = problem(status, code, detail, more);
  }
}

export function locationOf(flow: string, id: string): string {
  // Clients take these two for steps in a path, however they are encoded.
  return id === '.' || id === '..' ? `/api/${flow}?id=${id}` : `/api/${flow}/${encodeURIComponent(id)}`;
}
