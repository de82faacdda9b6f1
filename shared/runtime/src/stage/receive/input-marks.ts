import type { Marks } from '@vetro/core';
import type { Delivery } from '@vetro/transport';

/** The headers by which a gateway, a source or a replay speaks to the first stage. */
export const SUBMISSION_HEADER = 'vetro-submission';
/** JSON, as an id need not be a valid header value, and takes more room than a broker's own id field has. */
export const ID_HEADER = 'vetro-message-id';
export const REPLAY_HEADER = 'vetro-replay';

const NOT_PASSED_ON = new Set([
  SUBMISSION_HEADER,
  ID_HEADER,
  REPLAY_HEADER,
  'traceparent',
  'tracestate',
  'content-type',
  'content-encoding',
]);
const TRACEPARENT = /^(?!ff)[0-9a-f]{2}-(?!0{32})[0-9a-f]{32}-(?!0{16})[0-9a-f]{16}-[0-9a-f]{2}$/;
const SUBMISSION = /^[\w-]{1,64}$/;

export type Posted = Pick<Delivery, 'body' | 'headers'> &
  Partial<Pick<Delivery, 'id' | 'position' | 'event' | 'replyTo' | 'correlationId' | 'origin' | 'keyBytes'>>;

/** The marks that a message's headers give it, if it has any. */
export function marksOf({ headers, event, correlationId }: Posted, replyTo: string | undefined): Marks | undefined {
  const names = Object.keys(headers);
  if (names.length === 0 && !replyTo && !event) return undefined;
  const own = names.filter((name) => !NOT_PASSED_ON.has(name));
  const submission = headers[SUBMISSION_HEADER];
  const traceparent = headers.traceparent ?? event?.traceparent;
  return {
    ...(own.length > 0 && { headers: Object.fromEntries(own.map((name) => [name, headers[name] as string])) }),
    ...(submission && SUBMISSION.test(submission) && { submission }),
    ...(traceparent && TRACEPARENT.test(traceparent) && { traceparent, tracestate: headers.tracestate?.slice(0, 512) }),
    ...(replyTo && { replyTo, correlationId }),
  };
}

export function headerCharacters({ headers, replyTo = '', correlationId = '' }: Posted): number {
  let characters = replyTo.length + correlationId.length;
  for (const name in headers) characters += name.length + (headers[name] as string).length;
  return characters;
}

export function stampedId(header: string | undefined): string | undefined {
  if (header === undefined) return undefined;
  try {
    return String(JSON.parse(header));
  } catch {
    return header;
  }
}
