import type { COMMANDS, QUERIES } from '../src/routes.js';

/** A value after its trip through JSON. */
type Wire<Value> = Value extends Date
  ? string
  : Value extends object
    ? { [Key in keyof Value]: Wire<Value[Key]> }
    : Value;
type AnswerOf<Route> = Route extends { run(...input: never[]): Promise<infer Answer> } ? Wire<Answer> : never;

export type Queries = { [Name in keyof typeof QUERIES]: AnswerOf<(typeof QUERIES)[Name]> };
export type Commands = { [Name in keyof typeof COMMANDS]: AnswerOf<(typeof COMMANDS)[Name]> };
export type CommandInput<Name extends keyof Commands> = Parameters<(typeof COMMANDS)[Name]['run']>[1];
export type Params = Readonly<Record<string, string | undefined>>;

const TIMEOUT_MS = 15_000;
const TOKEN = 'vetro-token';

/** Tells of `unauthorized` when the token is refused, and of `changed` after each command. */
export const events = new EventTarget();

export class Problem extends Error {
  constructor(
    readonly status: number,
    detail: string,
    readonly fields: readonly { path: string; message: string }[] = [],
  ) {
    super(detail);
  }
}

/** The token lasts as long as the tab, and never goes into a URL or a cookie. */
export function keepToken(token: string): void {
  sessionStorage.setItem(TOKEN, token);
}

export function searchOf(params: Params): string {
  const search = String(new URLSearchParams(Object.entries(params).filter(([, value]) => value) as string[][]));
  return search && `?${search}`;
}

export async function request<Answer>(path: string, body?: object): Promise<Answer> {
  const token = sessionStorage.getItem(TOKEN);
  const response = await fetch(`console/api/${path}`, {
    signal: AbortSignal.timeout(TIMEOUT_MS),
    headers: {
      ...(token && { authorization: `Bearer ${token}` }),
      ...(body && { 'content-type': 'application/json' }),
    },
    ...(body && { method: 'POST', body: JSON.stringify(body) }),
  }).catch(() => {
    throw new Problem(0, 'The console’s process does not answer. Check that it is running.');
  });
  const answer = await response.json().catch(() => undefined);
  if (response.ok && answer !== undefined) return answer;
  if (response.status === 401) events.dispatchEvent(new Event('unauthorized'));
  throw new Problem(response.status, answer?.detail ?? `The server answered ${response.status}`, answer?.fields);
}

export async function command<Name extends keyof Commands>(
  flow: string,
  name: Name,
  input: CommandInput<Name>,
): Promise<Commands[Name]> {
  try {
    return await request(`flows/${encodeURIComponent(flow)}/${name}`, input);
  } finally {
    events.dispatchEvent(new Event('changed'));
  }
}

/** `crypto.randomUUID` is not there on plain HTTP off loopback. */
export function newKey(): string {
  return [...crypto.getRandomValues(new Uint32Array(4))]
    .map((part) => part.toString(36))
    .join('-')
    .padEnd(8, '0');
}
