import type { QueueBinding } from '@vetro/core';
import { reasonOf, UsageError } from '@vetro/core';
import type { ForeignQueueSpec } from '../endpoints.js';
import type { Connection } from './connection.js';
import { missingExchange } from './exchanges.js';
import { ACCESS_REFUSED, ask, codeOf, isMissing, PRECONDITION_FAILED, RESOURCE_LOCKED } from './questions.js';
import { type QueueType, queueArguments } from './queues.js';
import { isStream } from './stream/probes.js';

/** Checks, and where it has bindings declares, the queue of a `queueSource`. What the user can fix is a `UsageError`. */
export class ForeignQueues {
  readonly #server: string;
  readonly #connection: Connection;
  readonly #type: QueueType;

  constructor(server: string, connection: Connection, type: QueueType) {
    this.#server = server;
    this.#connection = connection;
    this.#type = type;
  }

  /** Resolves to whether the queue is a stream. Without `declare` it changes nothing. */
  async prepare(source: ForeignQueueSpec, declare: boolean): Promise<boolean> {
    const { queue, bindings } = source;
    for (const exchange of new Set(bindings.map((binding) => binding.exchange))) await this.#checkExchange(exchange);
    if ((await this.countWaiting(source)) === undefined) {
      if (!declare) return false;
      await this.#declare(source);
    }
    if (declare) for (const binding of bindings) await this.#bind(queue, binding);
    return isStream(this.#connection, queue).catch(this.#explain(`read the queue '${queue}'`, 'read permission on it'));
  }

  /** Undefined for a missing queue that has bindings, and so will be declared. */
  async countWaiting({ queue, bindings }: ForeignQueueSpec): Promise<number | undefined> {
    try {
      return (await ask(this.#connection, (channel) => channel.checkQueue(queue))).messageCount;
    } catch (error) {
      if (codeOf(error) === RESOURCE_LOCKED) {
        throw new UsageError(
          `The queue '${queue}' on ${this.#server} is exclusive to another connection. Read a queue that is not exclusive`,
        );
      }
      if (!isMissing(error)) return this.#explain(`read the queue '${queue}'`, 'read permission on it')(error);
      if (bindings.length > 0) return undefined;
      throw new UsageError(
        `${this.#server} has no queue '${queue}'. Check the name and the virtual host, create the queue, or give queueSource a \`bind\` option so that Vetro declares it`,
      );
    }
  }

  async #checkExchange(exchange: string): Promise<void> {
    await ask(this.#connection, (channel) => channel.checkExchange(exchange)).catch((error: unknown) => {
      if (isMissing(error)) throw new UsageError(missingExchange(this.#server, exchange));
      this.#explain(`use the exchange '${exchange}'`, 'read permission on it')(error);
    });
  }

  async #declare({ queue, singleConsumer }: ForeignQueueSpec): Promise<void> {
    const options = { durable: true, arguments: queueArguments(this.#type, singleConsumer) };
    await ask(this.#connection, (channel) => channel.assertQueue(queue, options)).catch((error: unknown) => {
      // Somebody else has just declared it with other arguments, so it is used as it is.
      if (codeOf(error) === PRECONDITION_FAILED && /inequivalent/.test(reasonOf(error))) return;
      this.#explain(`create the queue '${queue}'`, 'configure permission on it, or create it yourself')(error);
    });
  }

  async #bind(queue: string, { exchange, routingKey = '', headers, match = 'all' }: QueueBinding): Promise<void> {
    for (const [what, name] of [
      ['routing key', routingKey],
      ...Object.keys(headers ?? {}).map((key) => ['header name', key]),
    ]) {
      if (Buffer.byteLength(name ?? '') > 255)
        throw new UsageError(
          `A ${what} in the binding of '${queue}' to '${exchange}' is longer than 255 bytes. Shorten it`,
        );
    }
    const settings = headers && { 'x-match': match, ...headers };
    await ask(this.#connection, (channel) => channel.bindQueue(queue, exchange, routingKey, settings)).catch(
      this.#explain(
        `bind the queue '${queue}' to the exchange '${exchange}'`,
        'write permission on the queue and read permission on the exchange, or bind the queue yourself and remove `bind`',
      ),
    );
  }

  /** Throws a refusal as a missing right, and any other error as it is. */
  #explain(action: string, grant: string): (error: unknown) => never {
    return (cause) => {
      if (codeOf(cause) !== ACCESS_REFUSED) throw cause;
      throw new UsageError(
        `${this.#server} does not let this user ${action}. Give the user ${grant}. ${reasonOf(cause)}`,
      );
    };
  }
}
