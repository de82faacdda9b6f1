import { randomUUID } from 'node:crypto';
import type { Clock, Log } from '@vetro/core';
import type { Database } from '@vetro/store';
import { Outages } from '../outages.js';
import type { QueueSpec, Transport } from '../transport.js';
import { createProbe } from './check.js';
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
  const server = `Postgres at ${database.address}`;
  const publisher = new Publisher(server, async (rows) => {
    await insert(database, sender, rows);
    for (const queue of new Set(rows.map((row) => row.message.queue))) pump.hint(queue);
  });
  let stopListening: (() => void) | undefined;
  let closed = false;

  const describe = (reason: string): string => `The queues in Postgres at ${database.address} failed: ${reason}`;
  const probe = createProbe(database);
  const outages = new Outages(server, () => (closed ? Promise.reject(new Error('the transport is closed')) : probe()));

  function hear(payload: string): void {
    if (!payload.startsWith(sender)) pump.hint(payload.slice(payload.indexOf(' ') + 1));
  }

  return {
    system: 'postgres',
    async declare(queues) {
      for (const spec of queues) specs.set(spec.name, spec);
    },
    async publish(messages) {
      try {
        if (closed) throw new Error('the transport is closed');
        await publisher.publish(messages);
      } catch (error) {
        throw outages.ofPublish(messages, error);
      }
    },
    check: (queue) => outages.check(queue),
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
    backlog: (queue) =>
      countWaiting(database, queue).catch((error: unknown) =>
        Promise.reject(outages.of(queue, error, `count ${queue}`)),
      ),
    async close() {
      closed = true;
      stopListening?.();
      await Promise.all([publisher.settled(), ...Array.from(pump.consumers, (consumer) => pump.remove(consumer))]);
    },
  };
}
