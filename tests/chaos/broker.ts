export interface Sent {
  readonly key: string;
  readonly body: string;
}

/** A message that the harness read from a public queue. */
export interface Heard {
  readonly queue: string;
  /** The CloudEvents id in its headers. */
  readonly id: string;
  readonly body: string;
  /** When it was published, by the wall clock. On RabbitMQ this is when the harness received it. */
  readonly atMs: number;
}

export type Hear = (message: Heard) => void;

/** A private broker, with plain clients that outlast its faults and use none of the product's code. */
export interface Broker {
  readonly url: string;
  /** Makes queues or topics, as another team would have. */
  create(queues: readonly string[]): Promise<void>;
  /** Resolves once all are confirmed. After a failure it may be called again. */
  publish(queue: string, messages: readonly Sent[]): Promise<void>;
  /** The queues must exist. */
  listen(queues: readonly string[], hear: Hear): void;
  /** Whether the listener has heard all there is. Ask only once the faults are over. */
  isHeardOut(): Promise<boolean>;
  deleteQueue(queue: string): Promise<void>;
  kill(): Promise<void>;
  start(): Promise<void>;
  remove(): Promise<void>;
  /** RabbitMQ only. */
  setMemoryAlarm?(on: boolean): Promise<void>;
  /** RabbitMQ only. Limits the queue to one waiting message, with `reject-publish`. The listener leaves it unread. */
  setFull?(queue: string, on: boolean): Promise<void>;
  /** Kafka only. Sets or removes an ACL that denies writing to the topic. */
  setWriteDenied?(queue: string, on: boolean): Promise<void>;
  /**
   * Kafka only. Makes one node the only replica of the queue's first partition, and stops that node.
   * The partition has no leader for as long as `meanwhile` runs.
   */
  withoutLeader?(queue: string, meanwhile: () => Promise<void>): Promise<void>;
  /** Kafka only. */
  addPartition?(queue: string): Promise<void>;
  /** Kafka only. Kills the leader of the queue's first partition, and starts it again once another leads. */
  killLeader?(queue: string): Promise<void>;
}
