import { type Log, reasonOf } from '@vetro/core';
import type { ConfirmChannel } from 'amqplib';
import type { Outgoing } from '../transport.js';
import type { Connection } from './connection.js';
import { answered } from './deadline.js';
import { writeProperties } from './properties.js';
import { checkName, type Queues } from './queues.js';

/** Messages that were written together and await their confirmations. */
interface Flight {
  readonly queues: ReadonlySet<string>;
  /** Queues that were missing. The broker confirms what it could not route, after returning it. */
  readonly missed: Set<string>;
}

const RESENDS = 3;
const nothing = (): void => {};

/** Publishes on one confirm channel, in the order of the calls. */
export class Publisher {
  /** The broker's `max_message_size`, which it tells only when a message is past it. */
  maxBodyBytes: number | undefined;
  #channel: ConfirmChannel | undefined;
  #refusal: string | undefined;
  #written: Promise<unknown> = Promise.resolve();
  #settled: Promise<unknown> = Promise.resolve();
  /** Calls with a returned message. Later calls wait for them, so as not to overtake. */
  readonly #repairs = new Set<Set<string>>();
  readonly #flights = new Set<Flight>();
  readonly #connection: Connection;
  readonly #queues: Queues;
  readonly #log: Log;

  constructor(connection: Connection, queues: Queues, log: Log) {
    this.#connection = connection;
    this.#queues = queues;
    this.#log = log;
  }

  publish(messages: readonly Outgoing[]): Promise<void> {
    const earlier = this.#settled;
    const missed = new Set<string>();
    const call = { late: false };
    const written = this.#written.then(async () => {
      if (this.#repairs.size > 0) await earlier;
      return this.#write(messages, missed, call);
    });
    const confirmed = written.then(async (first) => {
      await first.confirmed;
      for (let resends = 0; missed.size > 0; resends++) {
        const foreign = [...missed].find((queue) => !this.#queues.specs.has(queue));
        if (foreign !== undefined) throw new Error(`the queue ${foreign} does not exist`);
        if (resends === RESENDS) throw new Error(`the queue ${[...missed].join(', ')} keeps vanishing`);
        await earlier;
        const again = messages.filter((message) => missed.has(message.queue));
        missed.clear();
        await (await this.#write(again, missed, call)).confirmed;
      }
    });
    const result = answered(confirmed, () => {
      call.late = true;
      // A blocked connection is sound, and is how we hear that the alarm is over.
      if (!this.#connection.blockedBy) this.#connection.drop();
    }).finally(() => this.#repairs.delete(missed));
    this.#written = written.catch(nothing);
    this.#settled = result.catch(nothing).then(() => earlier);
    return result;
  }

  async #write(messages: readonly Outgoing[], missed: Set<string>, call: { late: boolean }) {
    const queues = new Set<string>();
    for (const message of messages) queues.add(message.queue);
    for (const queue of queues) checkName(queue);
    // Any other is a caller's reply queue: it may be exclusive, and must not be made again once the caller has gone.
    const declared = [...queues].filter((queue) => this.#queues.specs.has(queue));
    await Promise.all(declared.map((queue) => this.#queues.ensure(queue)));
    const channel = this.#channel ?? (await this.#open());
    if (call.late) throw new Error('too late to publish');
    if (this.#connection.blockedBy) throw new Error('it takes no messages');

    const flight = { queues, missed };
    this.#flights.add(flight);
    const confirmed = new Promise<void>((resolve, reject) => {
      let left = messages.length;
      const onConfirm = (error: unknown): void => {
        if (error) reject(new Error(this.#explain(error, queues)));
        else if (--left === 0) resolve();
      };
      for (const message of messages) {
        channel.publish('', message.queue, message.body, writeProperties(message, this.#log), onConfirm);
      }
    });
    return { confirmed: confirmed.finally(() => this.#flights.delete(flight)) };
  }

  #explain(error: unknown, queues: ReadonlySet<string>): string {
    const reason = reasonOf(error);
    if (reason.includes('nacked')) return `it refused a message, as a full queue does (${[...queues].join(', ')})`;
    return this.#refusal ?? this.#connection.lostBy ?? reason;
  }

  async #open(): Promise<ConfirmChannel> {
    const channel = await (await this.#connection.get()).createConfirmChannel();
    this.#refusal = undefined;
    channel.on('error', (error) => {
      this.#refusal = reasonOf(error);
      const limit = /larger than (?:configured )?max size (\d+)/.exec(this.#refusal)?.[1];
      if (limit) this.maxBodyBytes = Number(limit);
    });
    channel.on('close', () => {
      if (this.#channel === channel) this.#channel = undefined;
    });
    // A return does not say which publish it answers, so every flight to that queue sends again.
    channel.on('return', ({ fields: { routingKey: queue } }) => {
      this.#queues.forget(queue);
      for (const flight of this.#flights) {
        if (flight.queues.has(queue)) this.#repairs.add(flight.missed.add(queue));
      }
    });
    this.#channel = channel;
    return channel;
  }
}
