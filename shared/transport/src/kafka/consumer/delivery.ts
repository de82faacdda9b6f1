import type { Delivery } from '../../transport.js';
import type { KafkaRecord } from '../protocol/records.js';
import type { Cursor } from './cursor.js';

type Release = (cursor: Cursor, delivery: Delivery) => void;

export class KafkaDelivery implements Delivery {
  readonly body: Buffer | null;
  readonly key: string | undefined;
  readonly id: string | undefined;
  readonly position: string;
  readonly count: number;
  readonly headers: Readonly<Record<string, string>>;
  readonly event: Readonly<Record<string, string>> | undefined;
  readonly replyTo: string | undefined;
  readonly correlationId: string | undefined;
  readonly redelivered: boolean;
  readonly #cursor: Cursor;
  readonly #offset: number;
  #release: Release | undefined;

  constructor(
    { offset, timestamp, key, body, properties }: KafkaRecord,
    cursor: Cursor,
    topic: string,
    release: Release,
  ) {
    this.body = body;
    this.key = key;
    this.id = properties.id;
    // With the timestamp, as a recreated topic uses the same offsets again.
    this.position = `${topic}:${cursor.partition}:${offset}:${timestamp}`;
    this.count = properties.count;
    this.headers = properties.headers;
    this.event = properties.event;
    this.replyTo = properties.replyTo;
    this.correlationId = properties.correlationId;
    this.redelivered = cursor.mayHaveStarted(offset);
    this.#cursor = cursor;
    this.#offset = offset;
    this.#release = release;
  }

  get revoked(): boolean {
    return this.#cursor.revoked;
  }

  ack(): void {
    const release = this.#release;
    if (!release || this.revoked) return;
    this.#release = undefined;
    this.#cursor.acknowledge(this.#offset);
    release(this.#cursor, this);
  }
}
