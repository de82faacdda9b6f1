/** Queues on some broker. Every adapter passes the conformance suite, and reconnects by itself. */
export interface Transport {
  readonly system: 'rabbitmq' | 'kafka' | 'postgres' | 'memory';
  /** Creates the queues that are missing, and again whenever one vanishes. One that exists is used as it is. */
  declare(queues: readonly QueueSpec[]): Promise<void>;
  /**
   * Resolves once the broker has confirmed that it holds every message durably. Otherwise it throws an `Outage`
   * within a bounded time, and any of them may or may not have been stored. Messages of one key keep their order.
   * A broker makes no queue for it that was not declared.
   */
  publish(messages: readonly Outgoing[]): Promise<void>;
  /** Delivers what is there at once, in order, in batches. Returns at once, even while the broker is down. */
  subscribe(queue: string, options: SubscribeOptions, receive: (deliveries: Delivery[]) => void): Subscription;
  /** What a publisher must know of a declared queue. Cheap: it answers from a cache. */
  shape(queue: string): Promise<QueueShape>;
  /** Broker messages that wait for the group. */
  backlog(queue: string, group: string): Promise<Backlog>;
  close(): Promise<void>;
}

export interface QueueSpec {
  readonly name: string;
  /** The largest body that the queue must take, where it is ours to set. */
  readonly maxBodyBytes?: number;
  /** Deliver to one consumer at a time (on Kafka each partition already does). */
  readonly singleConsumer?: boolean;
}

export interface QueueShape {
  readonly maxBodyBytes: number;
  /** Keys may share a pack only if they share a partition. Always 0 where there are none. */
  partitionOf(key: string): number;
}

export interface Backlog {
  readonly messages: number;
  /** Known only to a transport that can add up the packs' counts. */
  readonly envelopes?: number;
}

export interface Outgoing {
  readonly queue: string;
  readonly body: Buffer;
  readonly key?: string | undefined;
  readonly id?: string | undefined;
  /** Envelopes in the body, if it is a pack. */
  readonly count?: number | undefined;
  /** `content-type` among them becomes the broker's own property where it has one. */
  readonly headers?: Readonly<Record<string, string>> | undefined;
  /** CloudEvents attributes (`id`, `type`, ...), which the adapter names as its protocol binding says. */
  readonly event?: Readonly<Record<string, string>> | undefined;
  readonly replyTo?: string | undefined;
  readonly correlationId?: string | undefined;
}

export interface Delivery {
  /** Null for a Kafka tombstone. */
  readonly body: Buffer | null;
  readonly key: string | undefined;
  /** The id that the publisher gave. */
  readonly id: string | undefined;
  /** Names this very record on every redelivery, where the broker can. */
  readonly position: string | undefined;
  /** Envelopes in the body; 1 unless the publisher said otherwise. */
  readonly count: number;
  /** Names in lower case. The broker's own headers and those of `event` are left out. */
  readonly headers: Readonly<Record<string, string>>;
  readonly event: Readonly<Record<string, string>> | undefined;
  readonly replyTo: string | undefined;
  readonly correlationId: string | undefined;
  /** False only if no consumer can have started on it before. */
  readonly redelivered: boolean;
  /** True once the broker has taken it back (a rebalance, a lost connection) to deliver it again. */
  readonly revoked: boolean;
  /** May come in any order. Never throws; does nothing the second time, or once revoked. */
  ack(): void;
}

export interface SubscribeOptions {
  /** The consumer group, on a broker that has them. */
  readonly group: string;
  /** Delivery pauses while about this many envelopes (the sum of `count`) are unacknowledged. */
  readonly capacity: number;
}

export interface Subscription {
  /** Why nothing can arrive just now, naming the server; undefined while it is consuming. */
  readonly problem: string | undefined;
  setCapacity(envelopes: number): void;
  /** Stops deliveries for good. Acknowledgements still count until `close`. */
  stop(): Promise<void>;
  /** Sends the acknowledgements made so far and gives the rest back to the broker. */
  close(): Promise<void>;
}
