import { ChurningMap, type Log, reasonOf } from '@vetro/core';
import type { ConfirmChannel, Message } from 'amqplib';
import type { ForeignOutgoing } from '../endpoints.js';
import { writeProperties } from './properties.js';
import { hasSameRouting } from './returns.js';

export interface ConfirmListener<Entry> {
  onConfirm(entry: Entry): void;
  onNack(entry: Entry): void;
  /** The broker found no queue for a message. It still confirms that message afterwards. */
  onReturn(returned: Message): void;
  /** `unconfirmed` is in the order of writing. `reason` is the broker's, if the broker closed the channel. */
  onClose(unconfirmed: Entry[], reason: string | undefined): void;
}

interface ConfirmFields {
  readonly deliveryTag: number;
  readonly multiple: boolean;
}

/**
 * One confirm channel, with the messages that await its confirmations. It follows the delivery tags itself, because
 * amqplib's callback does not say which message it is for, and so would need a closure for every message.
 */
export class Confirms<Entry extends { readonly message: ForeignOutgoing }> {
  isOpen = true;
  readonly #channel: ConfirmChannel;
  /** Undefined if each message names a queue. */
  readonly #exchange: string | undefined;
  readonly #log: Log;
  readonly #unconfirmed = new ChurningMap<number, Entry>();
  /** The broker numbers the messages of a channel from 1. */
  #nextTag = 1;
  /** Every tag below this one has been answered. */
  #lowestTag = 1;
  #lastReturnedTag = 0;

  constructor(channel: ConfirmChannel, exchange: string | undefined, listener: ConfirmListener<Entry>, log: Log) {
    this.#exchange = exchange;
    this.#channel = channel;
    this.#log = log;
    let reason: string | undefined;
    channel.on('ack', (fields: ConfirmFields) => this.#answer(fields, listener.onConfirm));
    channel.on('nack', (fields: ConfirmFields) => this.#answer(fields, listener.onNack));
    channel.on('return', listener.onReturn);
    channel.on('error', (error) => {
      reason = reasonOf(error);
    });
    channel.on('close', () => {
      this.isOpen = false;
      listener.onClose(this.unconfirmed(), reason);
    });
  }

  /** If this throws, amqplib has written nothing and no tag is used. */
  write(entry: Entry): void {
    const { message } = entry;
    const routingKey = this.#exchange === undefined ? message.queue : (message.routingKey ?? '');
    const properties = writeProperties(message, routingKey, this.#log);
    this.#channel.publish(this.#exchange ?? '', routingKey, message.body, properties);
    this.#unconfirmed.set(this.#nextTag++, entry);
  }

  /**
   * Finds the message that an exchange has returned. A return has no delivery tag, but it has the whole message, and
   * returns come in the order of writing. Of two messages that are alike in every way, it does not matter which fails.
   */
  findReturned(returned: Message): Entry | undefined {
    let found: number | undefined;
    for (let tag = Math.max(this.#lowestTag, this.#lastReturnedTag + 1); tag < this.#nextTag; tag++) {
      const message = this.#unconfirmed.get(tag)?.message;
      if (!message || message.mayBeUnroutable || !returned.content.equals(message.body)) continue;
      // The body alone decides if a plugin has changed the rest.
      found ??= tag;
      if (!hasSameRouting(message, returned)) continue;
      found = tag;
      break;
    }
    if (found === undefined) return undefined;
    this.#lastReturnedTag = found;
    return this.#unconfirmed.get(found);
  }

  get isIdle(): boolean {
    return this.#unconfirmed.size === 0;
  }

  close(): void {
    this.isOpen = false;
    this.#channel.close().catch(() => {});
  }

  unconfirmed(): Entry[] {
    return Array.from(this.#unconfirmed, ([, entry]) => entry);
  }

  /** Stops waiting for the messages to one queue, and returns them. A late answer for them is ignored. */
  abandon(queue: string): Entry[] {
    const abandoned = [...this.#unconfirmed].filter(([, entry]) => entry.message.queue === queue);
    for (const [tag] of abandoned) this.#unconfirmed.delete(tag);
    return abandoned.map(([, entry]) => entry);
  }

  #answer({ deliveryTag, multiple }: ConfirmFields, report: (entry: Entry) => void): void {
    for (let tag = multiple ? this.#lowestTag : deliveryTag; tag <= deliveryTag; tag++) {
      const entry = this.#unconfirmed.get(tag);
      if (!entry) continue;
      this.#unconfirmed.delete(tag);
      report(entry);
    }
    if (multiple || deliveryTag === this.#lowestTag) this.#lowestTag = Math.max(this.#lowestTag, deliveryTag + 1);
  }
}
