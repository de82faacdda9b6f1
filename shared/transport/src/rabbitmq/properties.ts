import type { Log } from '@vetro/core';
import type { Message, Options } from 'amqplib';
import type { ForeignOutgoing } from '../endpoints.js';
import { TRANSPORT_LOGS } from '../logs.js';
import type { Delivery, Outgoing } from '../transport.js';

const KEY = 'x-vetro-key';
export const COUNT = 'x-vetro-count';
/** Where a value goes that is too long for its AMQP property. */
const LONG = { messageId: 'x-vetro-id', correlationId: 'x-vetro-correlation-id', replyTo: 'x-vetro-reply-to' } as const;
const RESERVED = /^x-(vetro-|death$|(first|last)-death-|(delivery|acquired)-count$|stream-offset$)/i;
const EVENT = /^(?:cloudevents[_:]|ce[-_])(.+)$/;

/** No real queue, so the broker would return a mandatory message even though it delivered it. */
const DIRECT_REPLY = 'amq.rabbitmq.reply-to.';

const SHORT_STRING_BYTES = 255;
/** amqplib encodes the headers into 64 KiB. */
const HEADERS_BYTES = 65_000;

const isShort = (text: string): boolean => text.length <= 85 || Buffer.byteLength(text) <= SHORT_STRING_BYTES;
/** RabbitMQ reads these two, in capitals, as more queues to deliver to. */
const isRouting = (name: string): boolean => name === 'CC' || name === 'BCC';

type Table = Record<string, string | number>;

/** The message is committed by now and must go out, so the largest headers give way. */
function fit(table: Table, message: Outgoing, log: Log): void {
  let roughBytes = 0;
  for (const name in table)
    roughBytes += isShort(name) ? 3 * (name.length + String(table[name]).length) + 10 : Infinity;
  if (roughBytes <= HEADERS_BYTES) return;
  const sized = Object.keys(table).map((name) => ({ name, bytes: Buffer.byteLength(name + table[name]) + 10 }));
  const omitted: string[] = [];
  let freeBytes = HEADERS_BYTES;
  for (const { name, bytes } of sized.sort((a, b) => a.bytes - b.bytes)) {
    if (isShort(name) && bytes <= freeBytes) freeBytes -= bytes;
    else {
      delete table[name];
      omitted.push(name.slice(0, 100));
    }
  }
  if (omitted.length === 0) return;
  log.coded(TRANSPORT_LOGS.rabbitHeadersOmitted, {
    queue: message.queue,
    id: message.id,
    omitted: omitted.slice(0, 20),
  });
}

/** A name that is put together for each message must be hashed for each. */
const EVENT_HEADERS: Readonly<Record<string, string>> = {
  specversion: 'cloudEvents_specversion',
  id: 'cloudEvents_id',
  source: 'cloudEvents_source',
  type: 'cloudEvents_type',
};

let lastTable: Table = {};
let lastNames: string[] = [];

/** amqplib makes each table a prototype, which costs V8 more than encoding it. So messages with like names share one. */
function shared(table: Table): Table {
  const names = Object.keys(table);
  if (names.length === lastNames.length && names.every((name, at) => name === lastNames[at])) {
    for (const name of names) lastTable[name] = table[name] as string | number;
  } else [lastTable, lastNames] = [table, names];
  return lastTable;
}

/** The result must be published before the next call. */
export function writeProperties(message: ForeignOutgoing, routingKey: string, log: Log): Options.Publish {
  const table: Table = {};
  const short = (value: string | undefined, header: string): string | undefined => {
    if (value === undefined || isShort(value)) return value;
    table[header] = value;
    return undefined;
  };
  let contentType: string | undefined;
  let contentEncoding: string | undefined;
  for (const name in message.headers) {
    const value = message.headers[name] ?? '';
    const lowerName = name.toLowerCase();
    if (lowerName === 'content-type') contentType = short(value, name) || undefined;
    else if (lowerName === 'content-encoding') contentEncoding = short(value, name) || undefined;
    else if (!RESERVED.test(name)) table[isRouting(name) ? lowerName : name] = value;
  }
  for (const name in message.event) table[EVENT_HEADERS[name] ?? `cloudEvents_${name}`] = message.event[name] ?? '';
  if (message.key !== undefined) table[KEY] = message.key;
  if (message.count !== undefined) table[COUNT] = message.count;
  const messageId = short(message.id, LONG.messageId);
  const correlationId = short(message.correlationId, LONG.correlationId);
  const replyTo = short(message.replyTo, LONG.replyTo);
  fit(table, message, log);
  return {
    persistent: true,
    mandatory: !message.mayBeUnroutable && !routingKey.startsWith(DIRECT_REPLY),
    headers: shared(table),
    contentType,
    contentEncoding,
    messageId,
    correlationId,
    replyTo,
    type: message.type,
  };
}

/** Why the routing key or the type does not fit its AMQP field, or undefined if both fit. */
export function fieldProblemOf({ routingKey = '', type = '' }: ForeignOutgoing): string | undefined {
  if (isShort(routingKey) && isShort(type)) return undefined;
  const [field, value] = isShort(type) ? ['routing key', routingKey] : ['type', type];
  return `the ${field} ${JSON.stringify(value.slice(0, 60))}… is longer than the ${SHORT_STRING_BYTES} bytes that AMQP allows`;
}

/** Other clients send numbers, bytes, timestamps and tables as header values. */
function textOf(value: unknown): string | undefined {
  if (typeof value === 'string') return value;
  if (value === undefined || value === null) return undefined;
  if (typeof value !== 'object' || Buffer.isBuffer(value)) return String(value);
  try {
    const isTime = '!' in value && value['!'] === 'timestamp' && 'value' in value;
    return isTime ? new Date(Number(value.value) * 1000).toISOString() : JSON.stringify(value);
  } catch {
    return undefined;
  }
}

export type Properties = Pick<Delivery, 'key' | 'id' | 'count' | 'headers' | 'event' | 'replyTo' | 'correlationId'>;

export function readProperties({ properties }: Message): Properties {
  const table: Record<string, unknown> = properties.headers ?? {};
  const headers: Record<string, string> = {};
  let event: Record<string, string> | undefined;
  for (const given of Object.keys(table)) {
    const value = RESERVED.test(given) || isRouting(given) ? undefined : textOf(table[given]);
    if (value === undefined) continue;
    const name = given.toLowerCase();
    const attribute = EVENT.exec(name)?.[1];
    if (attribute === undefined) headers[name] = value;
    else {
      event ??= {};
      event[attribute] = value;
    }
  }
  if (properties.contentType) headers['content-type'] = properties.contentType;
  if (properties.contentEncoding) headers['content-encoding'] = properties.contentEncoding;
  const count = Number(textOf(table[COUNT]));
  return {
    key: textOf(table[KEY]),
    id: properties.messageId ?? textOf(table[LONG.messageId]),
    count: Number.isSafeInteger(count) && count > 0 ? count : 1,
    headers,
    event,
    replyTo: properties.replyTo ?? textOf(table[LONG.replyTo]),
    correlationId: properties.correlationId ?? textOf(table[LONG.correlationId]),
  };
}
