import type { Log } from '@vetro/core';
import type { ForeignOutgoing } from '../endpoints.js';
import { Publication } from '../publication.js';
import type { Outgoing } from '../transport.js';
import type { Connection } from './connection.js';
import { ANSWER_MS } from './deadline.js';
import { PublishingChannel } from './publishing-channel.js';
import type { Queues } from './queues.js';

/**
 * Publishes on one connection. Queues share a channel. Each exchange has its own, because the broker closes a channel
 * that publishes to a missing or forbidden exchange.
 */
export class Publisher {
  readonly #server: string;
  readonly #connection: Connection;
  readonly #log: Log;
  readonly #queueChannel: PublishingChannel;
  readonly #exchangeChannels = new Map<string, PublishingChannel>();

  constructor(server: string, connection: Connection, queues: Queues, log: Log) {
    this.#server = server;
    this.#connection = connection;
    this.#log = log;
    this.#queueChannel = new PublishingChannel(connection, { queues }, log);
  }

  /** The broker's `max_message_size`, once a message on any channel has been past it. */
  get maxBodyBytes(): number | undefined {
    let bytes = this.#queueChannel.maxBodyBytes;
    for (const channel of this.#exchangeChannels.values()) bytes ??= channel.maxBodyBytes;
    return bytes;
  }

  publish(messages: readonly Outgoing[]): Promise<void> {
    const publication = this.#begin(messages.length, () => [this.#queueChannel]);
    for (const message of messages) this.#queueChannel.add(message, publication);
    return publication.result;
  }

  publishToExchanges(messages: readonly ForeignOutgoing[]): Promise<void> {
    const publication = this.#begin(
      messages.length,
      () => new Set(messages.map(({ queue }) => this.#channelOf(queue))),
    );
    for (const message of messages) this.#channelOf(message.queue).add(message, publication);
    return publication.result;
  }

  /** Rejects if the publishing connection is lost or blocked, and waits while it is silent. */
  check(): Promise<void> {
    return this.#queueChannel.check();
  }

  #begin(messageCount: number, channels: () => Iterable<PublishingChannel>): Publication {
    const publication = new Publication(this.#server, messageCount);
    const timer = setTimeout(() => {
      for (const channel of channels()) channel.expire(publication);
    }, ANSWER_MS);
    publication.onSettled(() => clearTimeout(timer));
    return publication;
  }

  #channelOf(exchange: string): PublishingChannel {
    let channel = this.#exchangeChannels.get(exchange);
    if (!channel) {
      channel = new PublishingChannel(this.#connection, { exchange }, this.#log);
      this.#exchangeChannels.set(exchange, channel);
    }
    return channel;
  }
}
