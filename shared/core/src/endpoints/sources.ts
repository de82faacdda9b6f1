import { z } from 'zod';
import { UsageError } from '../errors.js';
import { checkOptions, NEEDED, OPTIONAL, only } from '../option-rules.js';
import { BROKER_RULE, type Broker } from './broker.js';
import { type Format, formatRule } from './format.js';

/** What every source on a broker takes. */
export interface BrokerSourceOptions {
  /** Names it in logs, metrics and stored failures. The topic or queue unless set. */
  readonly name?: string | undefined;
  /** The deployment's own broker unless set. */
  readonly broker?: Broker | undefined;
  /** JSON unless set, with CloudEvents in either mode. */
  readonly format?: Format | undefined;
  /** Where a reader with no stored offset begins, on a topic or a RabbitMQ stream. `earliest` unless set. */
  readonly start?: 'earliest' | 'latest' | Date | undefined;
}

/** How `topicSource` reads. */
export interface TopicSourceOptions extends BrokerSourceOptions {
  /** The consumer group, which gets no prefix. `<prefix><flow>` unless set. */
  readonly group?: string | undefined;
  /** What a record with no value does. `pass` gives the flow the input `null`. `reject` unless set. */
  readonly tombstones?: 'reject' | 'skip' | 'pass' | undefined;
  /** Decodes the record's key. `message.origin.key` is then the value as text or JSON. */
  readonly keyFormat?: Format | undefined;
}

/** One binding of a queue to an exchange that exists. */
export interface QueueBinding {
  readonly exchange: string;
  /** For a direct or topic exchange. */
  readonly routingKey?: string | undefined;
  /** For a headers exchange: the headers that a message must have. */
  readonly headers?: Readonly<Record<string, string | number | boolean>> | undefined;
  /** Whether it must have all of those headers, which is the default, or any. */
  readonly match?: 'all' | 'any' | undefined;
}

/** How `queueSource` reads. */
export interface QueueSourceOptions extends BrokerSourceOptions {
  /** With bindings, the queue is made if it is missing. Without any, it must exist. */
  readonly bind?: readonly QueueBinding[] | undefined;
}

/** Kafka topics that a flow reads. */
export interface TopicSource extends TopicSourceOptions {
  readonly kind: 'topic';
  readonly name: string;
  readonly topics: readonly string[] | RegExp;
}

/** A RabbitMQ queue or stream that a flow reads. */
export interface QueueSource extends QueueSourceOptions {
  readonly kind: 'queue';
  readonly name: string;
  readonly queue: string;
}

/** A topic or queue that Vetro does not own. The workers of the flow's first stage consume it. */
export type BrokerSource = TopicSource | QueueSource;

export function isBrokerSource(source: unknown): source is BrokerSource {
  return ['topic', 'queue'].includes(Object(source).kind) && typeof Object(source).run !== 'function';
}

const COMMON = {
  name: OPTIONAL.text,
  broker: BROKER_RULE,
  format: formatRule('decode'),
  start: z.union([z.enum(['earliest', 'latest']), z.date()], "must be 'earliest', 'latest' or a Date").optional(),
};
const TOPIC_OPTIONS = only<TopicSourceOptions>({
  ...COMMON,
  group: OPTIONAL.text,
  tombstones: OPTIONAL.oneOf('reject', 'skip', 'pass'),
  keyFormat: formatRule('decode'),
});
const BINDING = only<QueueBinding>({
  exchange: NEEDED.text,
  routingKey: OPTIONAL.textOrEmpty,
  headers: z
    .record(z.string(), z.union([z.string(), z.number(), z.boolean()]), 'must be an object of texts, numbers or flags')
    .optional(),
  match: OPTIONAL.oneOf('all', 'any'),
});
const QUEUE_OPTIONS = only<QueueSourceOptions>({ ...COMMON, bind: NEEDED.listOf(BINDING).optional() });

export function checkTopicName(topic: unknown): void {
  if (typeof topic === 'string' && /^[\w.-]{1,249}$/.test(topic) && !/^\.\.?$/.test(topic)) return;
  throw new UsageError(
    `A topic's name takes 1 to 249 ASCII letters, digits and _ . -; found ${JSON.stringify(topic)}. For a pattern, give a RegExp`,
  );
}

/**
 * Reads Kafka topics that already exist: one, a list, or all whose whole name matches a pattern.
 *
 * @example
 * flow('billing', { input: ORDER, sources: [topicSource('shop.orders', { group: 'billing' })] });
 */
export function topicSource(
  topics: string | readonly string[] | RegExp,
  options: TopicSourceOptions = {},
): TopicSource {
  const chosen = topics instanceof RegExp ? topics : [...new Set([topics].flat())];
  if (Array.isArray(chosen)) {
    if (chosen.length === 0) throw new UsageError('topicSource needs at least one topic');
    chosen.forEach(checkTopicName);
  }
  checkOptions(`Source '${chosen}'`, TOPIC_OPTIONS, options);
  return { ...options, kind: 'topic', name: options.name ?? String(chosen), topics: chosen };
}

/**
 * Reads a RabbitMQ queue or stream, and binds it to exchanges that already exist.
 *
 * @example
 * queueSource('billing', { bind: [{ exchange: 'shop', routingKey: 'order.*' }] });
 */
export function queueSource(queue: string, options: QueueSourceOptions = {}): QueueSource {
  if (typeof queue !== 'string' || queue === '' || Buffer.byteLength(queue) > 255)
    throw new UsageError(`A queue's name takes 1 to 255 bytes; found ${JSON.stringify(queue)}`);
  checkOptions(`Source '${queue}'`, QUEUE_OPTIONS, options);
  return { ...options, kind: 'queue', name: options.name ?? queue, queue };
}
