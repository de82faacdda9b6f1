import type { QueueBinding } from '@vetro/core';
import type { Backlog, Delivery, Outgoing, Subscription } from './transport.js';

interface Reader {
  /** The consumer group on Kafka. For a RabbitMQ stream, the name that its offset is stored under. */
  readonly group: string;
  /** Where to begin if there is no stored offset. It must hold across restarts that come before the first message. */
  readonly start: 'earliest' | 'latest' | Date;
}

/** A pattern must match a topic's whole name, and never matches Kafka's internal topics. */
export interface TopicSpec extends Reader {
  readonly kind: 'topic';
  readonly topics: readonly string[] | RegExp;
  /** A pattern also leaves out the topics for which this is true: they are the flow's own. */
  isExcluded(topic: string): boolean;
}

export interface ForeignQueueSpec extends Reader {
  readonly kind: 'queue';
  readonly queue: string;
  /** With any, the queue and these bindings are declared, and again whenever the queue vanishes. */
  readonly bindings: readonly QueueBinding[];
  /** The flow is ordered, so a queue that is made here gets a single active consumer. */
  readonly singleConsumer: boolean;
}

export type SourceSpec = TopicSpec | ForeignQueueSpec;

/** A message for a topic or an exchange, which `queue` names. */
export interface ForeignOutgoing extends Outgoing {
  readonly routingKey?: string | undefined;
  /** The AMQP property. */
  readonly type?: string | undefined;
  /** The Kafka record has no value, and `body` is ignored. */
  readonly isTombstone?: boolean | undefined;
  /** Unless this is set, a message that the exchange routes to no queue is a permanent failure. */
  readonly mayBeUnroutable?: boolean | undefined;
}

/**
 * A broker's topics, exchanges and queues that Vetro does not own. It never creates or reconfigures a topic or an
 * exchange. Kafka takes only a `TopicSpec`, and RabbitMQ only a `ForeignQueueSpec`. Each method keeps the promises of
 * the `Transport` method of the same name.
 */
export interface Endpoints<Spec extends SourceSpec = SourceSpec> {
  /**
   * For start-up. It throws a `UsageError` that names a missing topic, queue, exchange or right and says how to fix
   * that, or an `Outage` if the broker cannot say. It joins no group and consumes nothing. With `declare`, it also makes
   * the queue and its bindings.
   */
  verifySource(source: Spec, options: { readonly declare: boolean }): Promise<void>;
  /** The same for a topic or an exchange to publish to. */
  verifyTarget(name: string): Promise<{ readonly maxBodyBytes: number }>;
  /** Each delivery is one plain message, so its `count` is 1 whatever its headers say. */
  subscribe(
    source: Spec,
    options: { readonly capacity: number },
    receive: (deliveries: Delivery[]) => void,
  ): Subscription;
  /** The messages that the source has yet to process, which on Kafka is the group's lag. */
  backlog(source: Spec): Promise<Backlog>;
  /** A topic or an exchange that has gone is a retryable failure. The health checks of its outages create nothing. */
  publish(messages: readonly ForeignOutgoing[]): Promise<void>;
}
