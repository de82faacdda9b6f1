import {
  type DecodeContext,
  type Dependencies,
  type Destination,
  type EncodeContext,
  type Format,
  isJsonType,
  UsageError,
} from '@vetro/core';
import { formats } from '@vetro/patterns';
import type { MemoryMessage } from '@vetro/transport';
import { decodeBytes, toPublished } from './bodies.js';
import type { Published } from './types.js';

const NO_LIMITS = { maxBytes: 2 ** 30, maxDepth: 1000 };

/** Plays the other clients of a flow's topics and exchanges, which write and read with the flow's own formats. */
export class KitFormats {
  private readonly decoded = new WeakMap<MemoryMessage, Partial<Published>>();

  constructor(private readonly dependencies: Dependencies) {}

  async encode(format: Format, value: unknown, context: Omit<EncodeContext, 'use'>): Promise<Buffer> {
    if (!format.encode) throw new UsageError(`deliver: the format '${format.name}' cannot encode, so give bytes`);
    await this.dependencies.start(format.uses ?? []);
    return Buffer.from(await format.encode(value, { ...context, use: this.dependencies.use }));
  }

  /** A format may be async while reading outputs is not, so each output is decoded as the kit settles. */
  async decodeNew(destination: Destination, queue: string, messages: readonly MemoryMessage[]): Promise<void> {
    const { topic, exchange, format, keyFormat } = destination;
    const kind = topic !== undefined ? 'topic' : exchange !== undefined ? 'exchange' : 'queue';
    const name = topic ?? exchange ?? queue;
    for (const message of messages.filter((one) => !this.decoded.has(one))) {
      const { body, keyBytes, isTombstone, headers = {}, event } = message;
      const context = { kind, name, isKey: false, headers, event: { ...event } } as const;
      const reader = format ?? (isJsonType(headers['content-type'] ?? '') ? formats.json() : undefined);
      const value = isTombstone ? undefined : await this.decode(reader, body, context);
      const key = keyBytes && (await this.decode(keyFormat, keyBytes, { ...context, isKey: true, event: {} }));
      this.decoded.set(message, {
        ...(value && { body: value.value }),
        ...(key && { key: key.value }),
        ...(context.event.type !== undefined && { type: context.event.type }),
      });
    }
  }

  /** What is on a topic or an exchange, or was written by a format, has more to it than a plain output has. */
  published(message: MemoryMessage): Published {
    const { body, key, keyBytes, routingKey, type, event, isTombstone } = message;
    const recordKey = keyBytes === undefined ? (key ?? null) : keyBytes && decodeBytes(keyBytes, '');
    return {
      ...toPublished(message),
      ...(isTombstone && { body: null }),
      bytes: isTombstone ? null : body,
      ...(message.queue.startsWith('exchange://') ? { routingKey: routingKey ?? '' } : { key: recordKey }),
      type: type ?? event?.type,
      ...this.decoded.get(message),
    };
  }

  stop(): Promise<void> {
    return this.dependencies.stop();
  }

  /** Undefined where the format cannot decode, and the test then sees the bytes. */
  private async decode(
    format: Format | undefined,
    bytes: Buffer,
    context: Omit<DecodeContext, 'use' | 'limits'>,
  ): Promise<{ value: unknown } | undefined> {
    if (!format?.decode) return undefined;
    try {
      await this.dependencies.start(format.uses ?? []);
      return { value: await format.decode(bytes, { ...context, limits: NO_LIMITS, use: this.dependencies.use }) };
    } catch {
      return undefined;
    }
  }
}
