import { isUtf8 } from 'node:buffer';
import { randomUUID } from 'node:crypto';
import { type BrokerSource, exactJson, JSON_TYPE, UsageError } from '@vetro/core';
import { memoryQueueOf } from '@vetro/runtime';
import type { MemoryMessage } from '@vetro/transport';
import type { KitFormats } from './kit-formats.js';
import type { DeliverOptions } from './types.js';

const ONLY_ON = {
  topic: ['topic', 'key', 'partition', 'offset', 'tombstone'],
  queue: ['exchange', 'routingKey'],
} as const;

/** A test that gave a routing key to a topic would pass, and prove nothing about the real broker. */
function checkFits(source: BrokerSource, options: DeliverOptions): void {
  const wrong = ONLY_ON[source.kind === 'topic' ? 'queue' : 'topic'].find((name) => options[name] !== undefined);
  if (wrong) throw new UsageError(`deliver: '${source.name}' reads a ${source.kind}, so a message has no ${wrong}`);
}

function placeOf(source: BrokerSource, topic: string | undefined): string {
  if (source.kind === 'queue') return source.queue;
  const { topics, name } = source;
  const isPattern = topics instanceof RegExp;
  const chosen = topic ?? (isPattern || topics.length > 1 ? undefined : topics[0]);
  if (chosen === undefined) throw new UsageError(`deliver: '${name}' reads several topics. Give the option \`topic\``);
  const isRead = isPattern ? new RegExp(`^(?:${topics.source})$`, topics.flags).test(chosen) : topics.includes(chosen);
  if (!isRead) throw new UsageError(`deliver: '${name}' does not read the topic '${chosen}'`);
  return chosen;
}

/** Makes the messages that a broker would hand to a flow's sources. */
export class Records {
  private readonly nextOffsets = new Map<string, number>();

  constructor(private readonly formats: KitFormats) {}

  async make(source: BrokerSource, value: unknown, options: DeliverOptions, now: number): Promise<MemoryMessage> {
    checkFits(source, options);
    const { kind, format } = source;
    const { type, exchange = '', tombstone, timestamp = now, replyTo } = options;
    const name = placeOf(source, options.topic);
    const position = kind === 'topic' ? this.positionIn(name, options) : undefined;
    const id = options.id ?? (position ? `${name}:${position.partition}:${position.offset}` : randomUUID());
    const headers = { ...options.headers };
    const event = { specversion: '1.0', id, source: '/test', type: type ?? 'test', ...options.event };
    const isEncoded = tombstone || value instanceof Uint8Array;
    let body: Buffer = Buffer.from(value instanceof Uint8Array ? value : '');
    if (!isEncoded) {
      const context = { kind, name, isKey: false, headers, event };
      body = format ? await this.formats.encode(format, value, context) : Buffer.from(exactJson(value));
      const contentType = format ? format.contentType : JSON_TYPE;
      if (contentType && !Object.keys(headers).some((one) => /^content-type$/i.test(one)))
        headers['content-type'] = contentType;
    }
    const isEvent = (options.event || (format?.name === 'cloudEvents' && !isEncoded)) && event.specversion;
    const keyBytes = await this.keyOf(source, name, options.key);
    const key = keyBytes && isUtf8(keyBytes) && !keyBytes.includes(0) ? keyBytes.toString() : undefined;
    const place = position ? { ...position, key } : { exchange, routingKey: options.routingKey ?? name };
    return {
      queue: memoryQueueOf(source),
      id,
      body,
      headers,
      key,
      replyTo,
      keyBytes: key === undefined ? keyBytes : undefined,
      isTombstone: tombstone,
      event: isEvent ? event : undefined,
      origin: { name, type, timestamp, ...place },
    };
  }

  private positionIn(topic: string, options: DeliverOptions): { partition: number; offset: number } {
    const { partition = 0 } = options;
    const next = this.nextOffsets.get(`${topic}:${partition}`) ?? 0;
    const { offset = next } = options;
    this.nextOffsets.set(`${topic}:${partition}`, Math.max(next, offset + 1));
    return { partition, offset };
  }

  private async keyOf(source: BrokerSource, name: string, key: unknown): Promise<Buffer | undefined> {
    if (key === undefined || key === null || source.kind !== 'topic') return undefined;
    if (key instanceof Uint8Array) return Buffer.from(key);
    if (!source.keyFormat) return Buffer.from(typeof key === 'string' ? key : exactJson(key));
    return this.formats.encode(source.keyFormat, key, { kind: 'topic', name, isKey: true, headers: {}, event: {} });
  }
}
