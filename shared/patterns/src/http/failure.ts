/** A response, read whole. */
export interface HttpResponse {
  readonly status: number;
  /** Names in lower case. */
  readonly headers: Readonly<Record<string, string>>;
  readonly body: Buffer;
}

/** `unreachable`: no connection was made. `broken`: it was lost. `unreadable`: too large, malformed or misdirected. */
type FailureKind = 'status' | 'timeout' | 'unreachable' | 'broken' | 'unreadable';

/**
 * A call that did not succeed. Its text never holds an address, a header or a body, which may be secret.
 *
 * @example
 * const isGone = (error: unknown) => error instanceof HttpFailure && error.response?.status === 410;
 */
export class HttpFailure extends Error {
  override readonly name = 'HttpFailure';
  readonly kind: FailureKind;
  // Private, so that a logger that walks the error does not find it.
  readonly #response: HttpResponse | undefined;

  constructor(kind: FailureKind, reason: string, response?: HttpResponse) {
    super(reason);
    this.kind = kind;
    this.#response = response;
  }

  get response(): HttpResponse | undefined {
    return this.#response;
  }
}

/** Whether the same request may succeed a moment later. */
export function isTransient({ kind, response }: HttpFailure): boolean {
  if (kind !== 'status' || !response) return kind !== 'unreadable';
  const { status } = response;
  return status === 408 || status === 429 || (status >= 500 && status !== 501 && status !== 505);
}

/** The statuses that speak of the service, not of the request. */
export function isUnavailable(status: number | undefined): boolean {
  return status === 502 || status === 503 || status === 504;
}

export function retryAfterMs({ response }: HttpFailure, now: number): number | undefined {
  const text = response?.headers['retry-after']?.trim();
  if (!text) return undefined;
  if (/^\d+(\.\d+)?$/.test(text)) return Number(text) * 1000;
  // A date is read against the server's own clock, where it gives that.
  const delayMs = Date.parse(text) - (Date.parse(response?.headers.date ?? '') || now);
  return Number.isNaN(delayMs) ? undefined : Math.max(delayMs, 0);
}
