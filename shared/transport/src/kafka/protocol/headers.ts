import { isUtf8 } from 'node:buffer';
import type { Outgoing } from '../../transport.js';
import type { Reader } from './reader.js';
import { parseReplyAddress, replyPartitionBytes, replyPartitionOf } from './reply-address.js';

const ID = 'vetro-id';
const COUNT = 'vetro-count';
const EVENT = 'ce_';
// Spring's names, so that its request-reply clients work unchanged.
const REPLY_TO = 'kafka_replyTopic';
const REPLY_PARTITION = 'kafka_replyPartition';
const CORRELATION_ID = 'kafka_correlationId';
const RESERVED = /^(?:ce_|kafka_(?:replyTopic|correlationId)$|vetro-(?:id|count)$)/i;
const BINARY = 'base64:';

/** What a record's headers say. */
export interface Properties {
  id: string | undefined;
  count: number;
  headers: Record<string, string>;
  event: Record<string, string> | undefined;
  replyTo: string | undefined;
  correlationId: string | undefined;
}

/** Names and values, in turn. */
export function headersOf(message: Outgoing): (string | Buffer)[] {
  const { id, count, headers, event, replyTo, correlationId } = message;
  const fields: (string | Buffer)[] = [];
  if (id !== undefined) fields.push(ID, id);
  if (count !== undefined && count !== 1) fields.push(COUNT, String(count));
  if (replyTo !== undefined) {
    const { topic, partition } = parseReplyAddress(replyTo);
    fields.push(REPLY_TO, topic);
    if (partition !== undefined) fields.push(REPLY_PARTITION, replyPartitionBytes(partition));
  }
  if (correlationId !== undefined) fields.push(CORRELATION_ID, correlationBytes(correlationId));
  for (const name in event) {
    const value = event[name];
    if (value !== undefined) fields.push(EVENT + name, value);
  }
  for (const name in headers) {
    const value = headers[name];
    if (value !== undefined && !RESERVED.test(name)) fields.push(name, value);
  }
  return fields;
}

/** Reads a record's headers. Of a repeated name the last counts; a null value is empty. */
export function readProperties(reader: Reader): Properties {
  // No prototype: `constructor` and `__proto__` are names like any other.
  const headers = Object.create(null);
  const found: Properties = {
    id: undefined,
    count: 1,
    headers,
    event: undefined,
    replyTo: undefined,
    correlationId: undefined,
  };
  let replyPartition: Buffer | undefined;
  for (let left = reader.varint(); left > 0; left--) {
    const name = reader.text(reader.varint()).toLowerCase();
    const length = Math.max(0, reader.varint());
    if (name === 'kafka_correlationid') {
      found.correlationId = textOf(reader.slice(length));
      continue;
    }
    if (name === 'kafka_replypartition') {
      replyPartition = reader.slice(length);
      continue;
    }
    const value = reader.text(length);
    if (name === ID) found.id = value || undefined;
    else if (name === COUNT) found.count = /^[1-9]\d{0,5}$/.test(value) ? Number(value) : 1;
    else if (name === 'kafka_replytopic') found.replyTo = value || undefined;
    else if (name.startsWith(EVENT)) {
      found.event ??= Object.create(null) as Record<string, string>;
      found.event[name.slice(EVENT.length)] = value;
    } else headers[name] = value;
  }
  if (replyPartition) {
    const partition = replyPartitionOf(replyPartition);
    if (found.replyTo && partition !== undefined) found.replyTo += `#${partition}`;
    else headers.kafka_replypartition = replyPartition.toString();
  }
  return found;
}

export const isText = (bytes: Buffer): boolean => isUtf8(bytes) && !bytes.includes(0);

/** The bytes as text, or as `base64:…` if they are not text. */
export function textOf(bytes: Buffer): string {
  return isText(bytes) ? bytes.toString() : BINARY + bytes.toString('base64');
}

// Spring's correlation ids are 16 raw bytes, and must come back unchanged.
function correlationBytes(text: string): string | Buffer {
  if (!text.startsWith(BINARY)) return text;
  const bytes = Buffer.from(text.slice(BINARY.length), 'base64');
  return textOf(bytes) === text ? bytes : text;
}
