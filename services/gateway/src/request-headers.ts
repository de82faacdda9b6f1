import { isUtf8 } from 'node:buffer';
import type { IncomingHttpHeaders } from 'node:http';

const LONGEST_WAIT_MS = 300_000;
/** A broker limits the length of a header's name. */
const EVENT_HEADER = /^ce-[a-z\d]{1,64}$/;

/** Node reads a header's bytes as Latin-1, while most clients send UTF-8. */
function textOf(header: string | string[] | undefined): string | undefined {
  if (!header) return undefined;
  const bytes = Buffer.from(String(header), 'latin1');
  return isUtf8(bytes) ? bytes.toString() : String(header);
}

/** CloudEvents attributes are percent-encoded over HTTP. */
function attributeOf(header: string | string[] | undefined): string | undefined {
  const text = textOf(header);
  try {
    return text && decodeURIComponent(text);
  } catch {
    return text;
  }
}

/** The id that came beside the body. */
export function givenId(headers: IncomingHttpHeaders): string | undefined {
  return textOf(headers['idempotency-key']) ?? attributeOf(headers['ce-id']);
}

/** The attributes of a CloudEvent in binary mode, if the request has any. */
export function eventOf(headers: IncomingHttpHeaders): Record<string, string> | undefined {
  let event: Record<string, string> | undefined;
  for (const name in headers) {
    const value = EVENT_HEADER.test(name) && attributeOf(headers[name]);
    if (value) event = { ...event, [name.slice('ce-'.length)]: value };
  }
  return event;
}

/** How long the caller will wait for an outcome, by RFC 7240. */
export function preferredWaitMs({ prefer }: IncomingHttpHeaders, defaultMs: number): number {
  if (prefer === undefined) return defaultMs;
  const seconds = /(?:^|,)\s*wait\s*=\s*"?(\d+)"?\s*(?:[,;]|$)/i.exec(String(prefer))?.[1];
  if (seconds !== undefined) return Math.min(Number(seconds) * 1000, Math.max(defaultMs, LONGEST_WAIT_MS));
  return prefersAsync({ prefer }) ? 0 : defaultMs;
}

export function prefersAsync({ prefer = '' }: IncomingHttpHeaders): boolean {
  return /(?:^|,)\s*respond-async\s*(?:[,;]|$)/i.test(String(prefer));
}
