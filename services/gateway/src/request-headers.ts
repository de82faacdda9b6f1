import { isUtf8 } from 'node:buffer';
import type { IncomingHttpHeaders } from 'node:http';

const LONGEST_WAIT_MS = 300_000;

/** Node reads a header's bytes as Latin-1, while most clients send UTF-8. */
function textOf(header: string | string[] | undefined): string | undefined {
  if (!header) return undefined;
  const bytes = Buffer.from(String(header), 'latin1');
  return isUtf8(bytes) ? bytes.toString() : String(header);
}

/** The id that came beside the body. */
export function givenId(headers: IncomingHttpHeaders): string | undefined {
  const key = textOf(headers['idempotency-key']);
  const eventId = textOf(headers['ce-id']);
  try {
    // CloudEvents attributes are percent-encoded over HTTP.
    return key ?? (eventId && decodeURIComponent(eventId));
  } catch {
    return eventId;
  }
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
