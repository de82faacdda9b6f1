import { randomUUID } from 'node:crypto';
import { type Clock, isOutage, type Log, Outage, reasonOf } from '@vetro/core';
import type { Database } from '@vetro/store';
import type { QueueSpec, Transport } from '../transport.js';
import { Consumer } from './consumer.js';
import { CHANNEL, insert } from './insert.js';
import { Publisher } from './publisher.js';
import { Pump } from './pump.js';
import { countWaiting } from './waiting.js';

const MAX_BODY_BYTES = 64 * 1024 * 1024;

/** Queues as rows of one table, on a migrated Postgres server or embedded store. The database stays the caller's. */
export function createPostgresTransport(database: Database, { log, clock }: { log: Log; clock: Clock }): Transport {
  const sender = randomUUID();
  const specs = new Map<string, QueueSpec>();
  const pump = new Pump(database, clock, log);
  const publisher = new Publisher(async (messages) => {
    await insert(database, sender, messages);
    for (const queue of new Set(messages.map((message) => message.queue))) pump.hint(queue);
  });
  let stopListening: (() => void) | undefined;
  let closed = false;

  const describe = (reason: string): string => `The queues in Postgres at ${database.address} failed: ${reason}`;
  const outage = (cause: unknown): Promise<never> =>
    Promise.reject(isOutage(cause) ? cause : new Outage(describe(reasonOf(cause)), { cause }));

  function hear(payload: string): void {
    if (!payload.startsWith(sender)) pump.hint(payload.slice(payload.indexOf(' ') + 1));
  }

  return {
    system: 'postgres',
    async declare(queues) {
      for (const spec of queues) specs.set(spec.name, spec);
    },
    async publish(messages) {
      if (closed) await outage('the transport is closed');
      if (messages.length > 0) await publisher.publish(messages).catch(outage);
    },
    subscribe(queue, { capacity }, receive) {
      const isSingle = (): boolean => specs.get(queue)?.singleConsumer === true;
      const consumer = new Consumer({ database, queue, capacity, isSingle, receive, onAck: () => pump.wake() });
      if (!closed) {
        stopListening ??= database.listen(CHANNEL, hear);
        pump.add(consumer);
      }
      return {
        get problem() {
          if (closed) return describe('the transport is closed');
          if (pump.failure) return pump.failure.includes(database.address) ? pump.failure : describe(pump.failure);
          return pump.connected ? undefined : `Connecting to Postgres at ${database.address}`;
        },
        setCapacity(envelopes) {
          consumer.capacity = envelopes;
          if (consumer.canClaim) pump.wake();
        },
        async stop() {
          consumer.stopped = true;
        },
        close: () => pump.remove(consumer),
      };
    },
    shape: async (queue) => ({
      maxBodyBytes: Math.max(specs.get(queue)?.maxBodyBytes ?? 0, MAX_BODY_BYTES),
      partitionOf: () => 0,
    }),
    backlog: (queue) => countWaiting(database, queue).catch(outage),
    async close() {
      closed = true;
      stopListening?.();
      await Promise.all([publisher.settled(), ...Array.from(pump.consumers, (consumer) => pump.remove(consumer))]);
    },
  };
}
