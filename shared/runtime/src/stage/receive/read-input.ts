import {
  type Admission,
  admit,
  bodyText,
  type FlowDefinition,
  isRejection,
  type Marks,
  NO_MARKS,
  Rejection,
  refuse,
} from '@vetro/core';
import { decompressBody, readJsonBody } from '@vetro/formats';
import type { Delivery } from '@vetro/transport';
import type { Tuning } from '../../tuning.js';
import { REPLAY_HEADER, replayMarksOf } from './replay-header.js';

/** The headers by which a gateway, a source or a replay speaks to the first stage. */
export const SUBMISSION_HEADER = 'vetro-submission';
/** JSON, as an id need not be a valid header value, and takes more room than a broker's own id field has. */
export const ID_HEADER = 'vetro-message-id';

/** A transport's word that it could not take a record batch apart. */
const UNREADABLE_HEADER = 'vetro-unreadable';

const READ_HERE = new Set([
  SUBMISSION_HEADER,
  ID_HEADER,
  REPLAY_HEADER,
  'traceparent',
  'tracestate',
  'content-type',
  'content-encoding',
]);
const TRACEPARENT = /^(?!ff)[0-9a-f]{2}-(?!0{32})[0-9a-f]{32}-(?!0{16})[0-9a-f]{16}-[0-9a-f]{2}$/;
/** Headers travel in the envelope, so without a bound they could make one that no queue takes. */
const HEADER_CHARACTERS = 64 * 1024;
const SUBMISSION = /^[\w-]{1,64}$/;

export type Posted = Pick<Delivery, 'body' | 'headers'> &
  Partial<Pick<Delivery, 'id' | 'position' | 'event' | 'replyTo' | 'correlationId'>>;

function marksOf({ headers, event, replyTo, correlationId }: Posted, stem: string): Marks {
  const names = Object.keys(headers);
  if (names.length === 0 && !replyTo && !event) return NO_MARKS;
  const own = names.filter((name) => !READ_HERE.has(name));
  const submission = headers[SUBMISSION_HEADER];
  const traceparent = headers.traceparent ?? event?.traceparent;
  return {
    ...(own.length > 0 && { headers: Object.fromEntries(own.map((name) => [name, headers[name] as string])) }),
    ...(submission && SUBMISSION.test(submission) && { submission }),
    ...(traceparent && TRACEPARENT.test(traceparent) && { traceparent, tracestate: headers.tracestate?.slice(0, 512) }),
    ...(replyTo && { replyTo, correlationId }),
    ...replayMarksOf(headers[REPLAY_HEADER], stem),
  };
}

function headerCharacters({ headers, replyTo = '', correlationId = '' }: Posted): number {
  let characters = replyTo.length + correlationId.length;
  for (const name in headers) characters += name.length + (headers[name] as string).length;
  return characters;
}

function stampedId(header: string | undefined): string | undefined {
  if (header === undefined) return undefined;
  try {
    return String(JSON.parse(header));
  } catch {
    return header;
  }
}

interface StructuredEvent {
  readonly id: string;
  readonly data?: unknown;
  readonly data_base64?: unknown;
}

function isStructuredEvent(value: unknown): value is StructuredEvent {
  const event = value as Record<string, unknown> | null;
  return event?.specversion === '1.0' && ['id', 'source', 'type'].every((field) => typeof event[field] === 'string');
}

/** Reads a plain message from any client. It never throws: what cannot enter comes back with its rejection. */
export function enter(flow: FlowDefinition, posted: Posted, tuning: Tuning, now: number): Admission {
  const { body, headers } = posted;
  const limits = { maxBytes: tuning.maxMessageBytes, maxDepth: tuning.maxDepth };
  const characters = headerCharacters(posted);
  const all = marksOf(posted, tuning.prefix + flow.name);
  const marks = characters > HEADER_CHARACTERS ? { submission: all.submission } : all;
  const given = stampedId(headers[ID_HEADER]) || headers['idempotency-key'] || posted.event?.id || undefined;
  const id = given ?? (posted.id || posted.position);
  try {
    if (headers[UNREADABLE_HEADER]) throw new Rejection('unreadable', headers[UNREADABLE_HEADER]);
    if (characters > HEADER_CHARACTERS)
      throw new Rejection('too_large', `The headers have ${characters} characters; the limit is ${HEADER_CHARACTERS}`);
    const encoding = headers['content-encoding'];
    // AMQP clients also put a character set there.
    const plain =
      body && encoding && /^(x-)?(gzip|deflate|br)$/i.test(encoding)
        ? decompressBody(body, encoding, limits.maxBytes)
        : body;
    const { value, text } = readJsonBody(plain, limits);
    const original = bodyText(text ?? (plain as Buffer));
    if (!isStructuredEvent(value)) return admit(flow, { value, original, id, marks, now }, tuning.maxIdLength);
    const data =
      typeof value.data_base64 === 'string'
        ? readJsonBody(Buffer.from(value.data_base64, 'base64'), limits).value
        : value.data;
    return admit(flow, { value: data, original, id: given ?? (value.id || id), marks, now }, tuning.maxIdLength);
  } catch (cause) {
    const rejection = isRejection(cause) ? cause : new Rejection('unreadable', String(cause), { cause });
    return refuse(flow, { original: bodyText(body ?? ''), id, marks, now }, rejection, tuning.maxIdLength);
  }
}

/** Applies the setting for messages that came with no id. */
export function anonymousRejection(missingId: Tuning['missingId'], redelivered: boolean): Rejection | undefined {
  if (missingId === 'reject')
    return new Rejection('missing_id', 'The message has no id, and VETRO_MISSING_ID is reject');
  if (missingId === 'accept' || !redelivered) return undefined;
  return new Rejection(
    'possible_duplicate',
    'The message has no id and was delivered before. Replay it if it did not go through.',
  );
}
