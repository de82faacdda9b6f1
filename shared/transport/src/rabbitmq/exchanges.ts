import { reasonOf, UsageError } from '@vetro/core';
import type { Channel } from 'amqplib';
import type { Connection } from './connection.js';
import { ACCESS_REFUSED, ask, codeOf, isMissing } from './questions.js';

/** The method numbers of `tx.select` and its answer, for which amqplib has no function. */
const TX_SELECT = 0x5a000a;
const TX_SELECT_OK = 0x5a000b;

interface RawChannel extends Channel {
  rpc(method: number, fields: object, expected: number): Promise<unknown>;
}

export const exchangeTitle = (exchange: string): string =>
  exchange === '' ? 'the default exchange' : `the exchange '${exchange}'`;

export const missingExchange = (server: string, exchange: string): string =>
  `${server} has no exchange '${exchange}'. Vetro never creates an exchange: create it, or check the name and the virtual host`;

/** Why no exchange can have this name, or undefined if one can. */
export function exchangeNameProblemOf(exchange: string): string | undefined {
  if (Buffer.byteLength(exchange) <= 255) return undefined;
  return `${JSON.stringify(exchange.slice(0, 300))} cannot name a RabbitMQ exchange: use at most 255 bytes`;
}

/**
 * Rejects with the broker's refusal unless this user can publish to the exchange. AMQP checks the right to write only
 * when a message is published, so this publishes one in a transaction that it never commits. No queue receives it.
 */
export async function probeExchange(connection: Connection, exchange: string): Promise<void> {
  if (connection.blockedBy) throw new Error(`the broker takes no messages (alarm: ${connection.blockedBy})`);
  try {
    await ask(connection, async (channel) => {
      await (channel as RawChannel).rpc(TX_SELECT, {}, TX_SELECT_OK);
      channel.publish(exchange, '', Buffer.alloc(0));
      // A publish has no answer, but a refusal of it comes before the answer to this.
      await channel.prefetch(1);
    });
  } catch (error) {
    // A topic permission depends on the routing key, and the real keys are not known yet.
    if (codeOf(error) !== ACCESS_REFUSED || !/access to topic/.test(reasonOf(error))) throw error;
  }
}

/** Turns a refusal by `probeExchange` into a `UsageError` with the fix. Any other error is returned as it is. */
export function explainRefusal(server: string, exchange: string, error: unknown): unknown {
  if (isMissing(error)) return new UsageError(missingExchange(server, exchange));
  if (codeOf(error) !== ACCESS_REFUSED) return error;
  const fix = /internal exchange/.test(reasonOf(error))
    ? 'Choose an exchange that is not internal'
    : `Give the user write permission on '${exchange || 'amq.default'}'`;
  return new UsageError(
    `${server} does not let this user publish to ${exchangeTitle(exchange)}. ${fix}. ${reasonOf(error)}`,
  );
}
