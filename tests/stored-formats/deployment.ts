import { type AnyFlow, destination, executor, flow, key, silentLog, systemClock } from '@vetro/core';
import { DEFAULT_TUNING, FlowWorker, type FlowWorkerOptions } from '@vetro/runtime';
import type { Database, RedisConnection } from '@vetro/store';
import { openTransport } from '@vetro/transport';
import { z } from 'zod';

const ENTRY = key('entry', z.object({ id: z.string(), account: z.string() }));
const STAMP = key('stamp', z.object({ at: z.date(), big: z.bigint() }));
const BOOKED = destination('booked');
/** Stored sets grow old, and nothing of them may be swept meanwhile. */
const CENTURY_MS = 100 * 365 * 86_400_000;

/** An ordered flow. While `broken`, the entry `doomed` is a dead letter and `stuck` holds its account up. */
export function ledger({ broken }: { broken: boolean }): AnyFlow {
  const stamp = executor({
    name: 'Stamp',
    gives: [STAMP],
    execute(message) {
      if (broken && message.id === 'doomed') throw new Error('broken');
      message.set(STAMP, { at: new Date(5), big: 2n ** 70n });
    },
  });
  const book = executor({
    name: 'Book',
    needs: [ENTRY, STAMP],
    publishes: [BOOKED],
    once: true,
    async execute(message, { sql, publish }) {
      if (broken && message.id === 'stuck') throw new Error('broken');
      const { at, big } = message.get(STAMP);
      await sql.query('insert into entries (id, stamp) values ($1, $2)', [message.id, `${at.getTime()} ${big + 1n}`]);
      publish(BOOKED, ENTRY);
    },
  });
  const migrations = [{ version: 1, name: 'entries', sql: 'create table entries (place serial, id text, stamp text)' }];
  return flow('ledger', {
    input: ENTRY,
    id: ({ id }) => id,
    partitionBy: ({ account }) => account,
    ordered: true,
    migrations,
  })
    .stage('stamp', { retry: { attempts: 1 } }, stamp)
    .stage('book', { retry: { attempts: Number.POSITIVE_INFINITY, delayMs: 500, maxDelayMs: 500 } }, book);
}

export const order = (orderId: string, customerId: string, quantity = 2) => ({
  orderId,
  customerId,
  items: [{ productId: 'lamp', quantity }],
});

/** Workers whose queues are tables, so that the database holds their packs too. */
export async function deployment(database: Database, redis: RedisConnection | undefined, invoiceTimeoutMs: number) {
  const transport = await openTransport(undefined, { database, log: silentLog, clock: systemClock });
  const workers: FlowWorker[] = [];
  const stopWorkers = () => Promise.all(workers.splice(0).map((worker) => worker.stop()));
  return {
    transport,
    stopWorkers,
    close: () => stopWorkers().then(() => transport.close()),
    start({ definition }: AnyFlow, options: Partial<FlowWorkerOptions> = {}): FlowWorker {
      const worker = new FlowWorker(definition, {
        connections: { database, transport, redis },
        tuning: DEFAULT_TUNING,
        retention: { inboxMs: CENTURY_MS, closedFailuresMs: CENTURY_MS },
        log: silentLog,
        env: { ORDERS_INVOICE_SIZE: '3', ORDERS_INVOICE_TIMEOUT_MS: String(invoiceTimeoutMs) },
        ...options,
      });
      workers.push(worker);
      return worker;
    },
    column: async (query: string) => (await database.query<unknown[]>(query, [], { arrays: true })).rows.flat(),
  };
}
