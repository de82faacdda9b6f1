import type { Message } from 'amqplib';
import type { Delivery, DeliveryOrigin } from '../transport.js';
import type { Ledger } from './ledger.js';
import { readProperties } from './properties.js';

/** AMQP timestamps are in seconds, but many clients write milliseconds. In seconds, this would be the year 5138. */
const LEAST_MILLISECONDS = 1e11;

/** A delivery, bound to the channel that it came on. */
export class Entry implements Delivery {
  readonly body: Buffer;
  readonly key: Delivery['key'];
  readonly id: Delivery['id'];
  readonly count: number;
  readonly headers: Delivery['headers'];
  readonly event: Delivery['event'];
  readonly replyTo: Delivery['replyTo'];
  readonly correlationId: Delivery['correlationId'];
  readonly redelivered: boolean;
  readonly fields: Message['fields'];
  /** Its place in a stream. */
  readonly offset: number | undefined;
  acknowledged = false;
  readonly #type: string | undefined;
  readonly #timestamp: number | undefined;
  readonly #ledger: Ledger;

  constructor(message: Message, offset: number | undefined, ledger: Ledger) {
    const properties = readProperties(message);
    this.body = message.content;
    this.key = properties.key;
    this.id = properties.id;
    this.count = ledger.source.isForeign ? 1 : properties.count;
    this.headers = properties.headers;
    this.event = properties.event;
    this.replyTo = properties.replyTo;
    this.correlationId = properties.correlationId;
    this.redelivered =
      offset === undefined ? message.fields.redelivered : ledger.source.stream?.isRedelivered(offset) === true;
    this.fields = message.fields;
    this.offset = offset;
    this.#type = message.properties.type;
    this.#timestamp = message.properties.timestamp;
    this.#ledger = ledger;
  }

  get position(): string | undefined {
    return this.offset === undefined ? undefined : this.#ledger.source.stream?.positionOf(this.offset);
  }

  get origin(): DeliveryOrigin {
    const time = this.#timestamp;
    return {
      name: this.#ledger.source.queue,
      exchange: this.fields.exchange,
      routingKey: this.fields.routingKey,
      type: this.#type || undefined,
      timestamp: time && time < LEAST_MILLISECONDS ? time * 1000 : time || undefined,
      offset: this.offset,
    };
  }

  get revoked(): boolean {
    return this.#ledger.revoked && !this.acknowledged;
  }

  ack(): void {
    if (this.acknowledged || this.#ledger.revoked) return;
    this.acknowledged = true;
    this.#ledger.noteAck(this);
  }
}
