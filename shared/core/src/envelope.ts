import { reasonOf } from './errors.js';
import type { Reply } from './source.js';

export const ENVELOPE_VERSION = 1;

/** A message between stages. Each key's value is a slice of its own, so a stage decodes only what it needs. */
export interface Envelope {
  readonly id: string;
  readonly partitionKey: string;
  readonly fingerprint: string;
  readonly flowVersion: string;
  /** When it entered the flow, in milliseconds since the epoch. */
  readonly enteredAt: number;
  /** Attempts that this stage has already spent on it. */
  readonly attempts: number;
  readonly marks: Marks;
  /** The bytes that entered the flow (see `bodyText`). Empty for a message that the flow made itself. */
  readonly original: string;
  readonly slices: ReadonlyMap<string, string>;
}

/** What only some messages carry. A worker passes on marks that it does not know. */
export interface Marks {
  readonly headers?: Readonly<Record<string, string>> | undefined;
  /** Under this id a caller waits for the outcome. */
  readonly submission?: string | undefined;
  readonly replyTo?: string | undefined;
  readonly correlationId?: string | undefined;
  /** An answer that an earlier stage made for the caller. */
  readonly reply?: Reply | undefined;
  /** The flow made it from another message, whose `original` it carries. */
  readonly derived?: boolean | undefined;
  readonly traceparent?: string | undefined;
  readonly tracestate?: string | undefined;
  /** Traces of the messages that this one was made from. */
  readonly links?: readonly string[] | undefined;
  /** Its place among the messages of its partition key, in ordered mode. */
  readonly sequence?: number | undefined;
}

export const NO_MARKS: Marks = Object.freeze({});

/** The envelope was written by a later release. The worker must stop and leave it on its queue. */
export class NewerEnvelope extends Error {
  constructor(version: string) {
    super(
      `Found an envelope of format ${version}, but this worker reads up to ${ENVELOPE_VERSION}. Upgrade this worker.`,
    );
  }
}

const PACK_START = 'vetro/';
const MEMBER = '\x1e';
const FIELD = '\x1f';
const SAME_AS_ORIGINAL = '=';
// biome-ignore lint/suspicious/noControlCharactersInRegex: these are the separators
const SEPARATORS = /[\x1d-\x1f]/;

/** Any body as text free of separators: `t` and the text itself where that is exact, otherwise `b` and base64. */
export function bodyText(body: string | Uint8Array): string {
  if (typeof body === 'string' && !SEPARATORS.test(body)) return `t${body}`;
  return `b${Buffer.from(body).toString('base64')}`;
}

export function bodyBytes(text: string): Buffer {
  return Buffer.from(text.slice(1), text.startsWith('b') ? 'base64' : 'utf8');
}

/** The slice to store for a value whose text is `json`: often the original bytes already say it. */
export function sliceBeside(original: string, json: string): string {
  return original.length === json.length + 1 && original.startsWith('t') && original.endsWith(json)
    ? SAME_AS_ORIGINAL
    : json;
}

export function sliceOf({ slices, original }: Pick<Envelope, 'slices' | 'original'>, name: string): string | undefined {
  const slice = slices.get(name);
  return slice === SAME_AS_ORIGINAL ? original.slice(1) : slice;
}

export function encodeEnvelope(envelope: Envelope): string {
  const { id, partitionKey, fingerprint, flowVersion, enteredAt, attempts, marks } = envelope;
  let text = JSON.stringify([id, partitionKey, fingerprint, flowVersion, enteredAt, attempts, marks]);
  text += FIELD + envelope.original;
  for (const [name, slice] of envelope.slices) text += FIELD + name + FIELD + slice;
  return text;
}

const HEAD_TYPES = ['string', 'string', 'string', 'string', 'number', 'number', 'object'];
type Head = [string, string, string, string, number, number, Marks];

function parseHead(text: string): Head {
  let head: unknown;
  try {
    head = JSON.parse(text);
  } catch (error) {
    throw new Error(`The envelope's head is damaged: ${reasonOf(error)}`);
  }
  if (!Array.isArray(head) || HEAD_TYPES.some((type, at) => typeof head[at] !== type || head[at] === null)) {
    throw new Error("The envelope's head lacks a field");
  }
  return head as Head;
}

export function decodeEnvelope(text: string): Envelope {
  const fields = text.split(FIELD);
  if (fields.length % 2 !== 0) throw new Error('The envelope is cut short');
  const [id, partitionKey, fingerprint, flowVersion, enteredAt, attempts, marks] = parseHead(fields[0] as string);
  const slices = new Map<string, string>();
  for (let at = 2; at < fields.length; at += 2) slices.set(fields[at] as string, fields[at + 1] as string);
  return {
    id,
    partitionKey,
    fingerprint,
    flowVersion,
    enteredAt,
    attempts,
    marks,
    original: fields[1] as string,
    slices,
  };
}

/** One broker message that holds these encoded envelopes. */
export function encodePack(members: readonly string[]): Buffer {
  return Buffer.from(PACK_START + ENVELOPE_VERSION + MEMBER + members.join(MEMBER));
}

/** The members, still encoded, so that each decodes or fails by itself. */
export function decodePack(body: Buffer): string[] {
  const members = body.toString().split(MEMBER);
  const start = members.shift() as string;
  const version = start.startsWith(PACK_START) ? Number.parseInt(start.slice(PACK_START.length), 10) : Number.NaN;
  if (version > ENVELOPE_VERSION) throw new NewerEnvelope(String(version));
  if (version !== ENVELOPE_VERSION || members.length === 0) {
    throw new Error('This queue takes only envelopes written by Vetro; send messages to the incoming queue');
  }
  return members;
}
