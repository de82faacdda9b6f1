import { isUtf8 } from 'node:buffer';
import {
  type DecodeContext,
  exactJson,
  type Format,
  type FormattedReply,
  isJsonType,
  isRejection,
  JSON_TYPE,
  type Outcome,
  Rejection,
} from '@vetro/core';
import { readJsonBody } from '@vetro/formats';

const ERROR_HEADER = 'kafka_nest-err';
/** Without this header, Nest's Kafka client waits for more answers. */
const LAST_ANSWER_HEADER = 'kafka_nest-is-disposed';

export function nest(): Format {
  return {
    name: 'nest',
    contentType: JSON_TYPE,
    decode: (body, context) => (context.kind === 'topic' ? decodeValue(body, context) : decodePacket(body, context)),
    encode(value, { kind, event }) {
      if (kind !== 'topic') return exactJson({ pattern: event.type, data: value });
      return typeof value === 'string' || value instanceof Uint8Array ? value : exactJson(value);
    },
    reply: (outcome, answer, { kind }) => (kind === 'topic' ? kafkaReply : rabbitReply)(outcome, answer),
  };
}

/** On Kafka the topic is the pattern. Nest parses only what starts as an object or array does, and leaves the rest as text. */
function decodeValue(body: Buffer, { name, isKey, event, limits }: DecodeContext): unknown {
  if (!isKey) event.type ??= name;
  if (body[0] === 0 || !isUtf8(body)) return Buffer.from(body);
  if (body[0] !== 0x7b && body[0] !== 0x5b) return body.toString();
  try {
    return readJsonBody(body, limits).value;
  } catch (error) {
    if (isRejection(error) && error.code === 'unreadable') return body.toString();
    throw error;
  }
}

function decodePacket(body: Buffer, { event, limits }: DecodeContext): unknown {
  const { pattern, data = null } = Object(readJsonBody(body, limits).value);
  if (pattern === undefined || pattern === null)
    throw new Rejection('unreadable', 'The body is not a NestJS packet, which is JSON with "pattern" and "data"');
  event.type = typeof pattern === 'string' ? pattern : exactJson(withSortedKeys(pattern));
  return data;
}

/** A pattern may be an object, and Nest ignores the order of its keys. */
function withSortedKeys(pattern: unknown): unknown {
  if (typeof pattern !== 'object' || pattern === null || Array.isArray(pattern)) return pattern;
  const entries = Object.entries(pattern).sort(([a], [b]) => (a < b ? -1 : 1));
  return Object.fromEntries(entries.map(([name, value]) => [name, withSortedKeys(value)]));
}

/** `status` and `message` are what an `RpcException` gives the caller. */
function errorOf(outcome: Outcome): object | undefined {
  if (!('code' in outcome)) return undefined;
  const { id, stage, code, reason, fields } = outcome;
  return { status: 'error', message: reason, code, id, stage, fields };
}

function rabbitReply(outcome: Outcome, answer: FormattedReply): FormattedReply {
  const err = errorOf(outcome);
  const packet = err
    ? JSON.stringify({ err, isDisposed: true })
    : `{"response":${answerAsJson(answer)},"isDisposed":true}`;
  return { body: Buffer.from(packet), headers: { ...answer.headers, 'content-type': JSON_TYPE } };
}

function answerAsJson({ body, headers }: FormattedReply): string {
  if (isJsonType(headers['content-type'] ?? JSON_TYPE)) return body.toString();
  return exactJson(isUtf8(body) ? body.toString() : body);
}

function kafkaReply(outcome: Outcome, answer: FormattedReply): FormattedReply {
  const err = errorOf(outcome);
  const headers = { ...answer.headers, [LAST_ANSWER_HEADER]: '1', ...(err && { [ERROR_HEADER]: JSON.stringify(err) }) };
  // The client does not parse a JSON string, so the caller would get its quotation marks.
  const isQuoted = answer.body[0] === 0x22 && isJsonType(answer.headers['content-type'] ?? JSON_TYPE);
  if (!isQuoted) return { body: answer.body, headers };
  const body = Buffer.from(JSON.parse(answer.body.toString()));
  return { body, headers: { ...headers, 'content-type': 'text/plain; charset=utf-8' } };
}
