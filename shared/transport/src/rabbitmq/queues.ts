import { type Log, reasonOf, UsageError } from '@vetro/core';
import type { Channel } from 'amqplib';
import { TRANSPORT_LOGS } from '../logs.js';
import type { QueueSpec } from '../transport.js';
import type { Connection } from './connection.js';
import { answered } from './deadline.js';

export type QueueType = 'quorum' | 'classic';

/** RabbitMQ 4 drops a message after 20 deliveries. Only it reads -1 as no limit, but every version takes this. */
const DELIVERY_LIMIT = 2 ** 31 - 1;
const MAX_NAME_BYTES = 255;
const ACCESS_REFUSED = 403;
const NOT_FOUND = 404;
const RESOURCE_LOCKED = 405;
const PRECONDITION_FAILED = 406;

const codeOf = (error: unknown): unknown => (error instanceof Error && 'code' in error ? error.code : undefined);

/** Why no queue can have this name, or undefined if one can. */
export function nameProblemOf(queue: string): string | undefined {
  if (queue !== '' && (queue.length * 3 <= MAX_NAME_BYTES || Buffer.byteLength(queue) <= MAX_NAME_BYTES))
    return undefined;
  return `${JSON.stringify(queue.slice(0, 300))} cannot name a RabbitMQ queue: use 1 to ${MAX_NAME_BYTES} bytes`;
}

function checkName(queue: string): void {
  const problem = nameProblemOf(queue);
  if (problem) throw new UsageError(problem);
}

/** Declares queues, and remembers which ones are there. */
export class Queues {
  readonly specs = new Map<string, QueueSpec>();
  readonly #present = new Map<string, Promise<void>>();
  /** Queues that somebody else made, with how the broker says they differ from ours. */
  readonly #foreign = new Map<string, string>();
  readonly #connection: Connection;
  readonly #type: QueueType;
  readonly #log: Log;

  constructor(connection: Connection, type: QueueType, log: Log) {
    this.#connection = connection;
    this.#type = type;
    this.#log = log;
  }

  ensure(name: string): Promise<void> {
    let present = this.#present.get(name);
    if (!present) {
      present = this.#declare(name);
      this.#present.set(name, present);
      present.catch(() => this.forget(name));
    }
    return present;
  }

  forget(name: string): void {
    this.#present.delete(name);
  }

  hasSingleConsumer(name: string): boolean {
    const difference = this.#foreign.get(name) ?? '';
    return (
      this.specs.get(name)?.singleConsumer === true || /'x-single-active-consumer'.*current is.*true/.test(difference)
    );
  }

  async countWaiting(name: string): Promise<number> {
    try {
      return (await this.#ask((channel) => channel.checkQueue(name))).messageCount;
    } catch (error) {
      if (codeOf(error) !== NOT_FOUND) throw error;
      this.forget(name);
      if (this.specs.has(name)) await this.ensure(name);
      return 0;
    }
  }

  /** Rejects unless the queue is there. A declared queue that has vanished is made again. */
  async check(name: string): Promise<void> {
    checkName(name);
    try {
      await this.#ask((channel) => channel.checkQueue(name));
    } catch (error) {
      // Another connection's exclusive queue cannot be inspected, but it takes messages.
      if (codeOf(error) === RESOURCE_LOCKED) return;
      if (codeOf(error) !== NOT_FOUND || !this.specs.has(name)) throw error;
      this.forget(name);
      await this.ensure(name);
    }
  }

  async #declare(name: string): Promise<void> {
    checkName(name);
    const settings = {
      'x-queue-type': this.#type,
      ...(this.#type === 'quorum' && { 'x-delivery-limit': DELIVERY_LIMIT }),
      ...(this.specs.get(name)?.singleConsumer && { 'x-single-active-consumer': true }),
    };
    try {
      await this.#ask((channel) => channel.assertQueue(name, { durable: true, arguments: settings }));
      this.#foreign.delete(name);
    } catch (error) {
      if (codeOf(error) !== PRECONDITION_FAILED && codeOf(error) !== ACCESS_REFUSED) throw error;
      await this.#ask((channel) => channel.checkQueue(name)).catch(() => Promise.reject(error));
      this.#adopt(name, reasonOf(error));
    }
  }

  #adopt(queue: string, difference: string): void {
    if (this.#foreign.get(queue) === difference) return;
    this.#foreign.set(queue, difference);
    // AMQP cannot read a queue's arguments: all we learn is the first one that differs.
    const classic = /'x-queue-type'.*current is (none|.*classic)/.test(difference);
    const fields = { queue, difference };
    if (this.specs.get(queue)?.singleConsumer) {
      this.#log.coded(TRANSPORT_LOGS.rabbitForeignOrder, fields);
    }
    this.#log.coded(classic ? TRANSPORT_LOGS.rabbitClassicQueue : TRANSPORT_LOGS.rabbitForeignQueue, fields);
  }

  /** A refusal closes the channel, so each question has its own. */
  #ask<T>(question: (channel: Channel) => Promise<T>): Promise<T> {
    const answer = this.#connection.get().then(async (model) => {
      const channel = (await model.createChannel()).on('error', () => {});
      const result = await question(channel);
      await channel.close();
      return result;
    });
    return answered(answer);
  }
}
