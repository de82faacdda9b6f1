import { type AnyFlow, destination, executor, flow, key, silentLog, systemClock } from '@vetro/core';
import { aggregate, strategies } from '@vetro/patterns';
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

const NOTE = key('note', z.object({ id: z.string(), text: z.string() }));
const NOTES = key('notes', z.array(NOTE.schema));

/** Gathers notes in threes, by the first letter of their id, and closes each letter then. */
export const binder: AnyFlow = flow('binder', {
  input: NOTE,
  id: ({ id }) => id,
  migrations: [{ version: 1, name: 'bound', sql: 'create table bound (ids text)' }],
}).stage(
  'gather',
  aggregate({
    from: NOTE,
    into: NOTES,
    correlateBy: (message) => message.id.slice(0, 1),
    strategy: strategies.list(),
    completionSize: 3,
    closeCorrelationKeyOnCompletion: 10,
  }),
  executor({
    name: 'Bind',
    needs: [NOTES],
    execute: (message, { sql }) =>
      sql.query('insert into bound values ($1)', [
        message
          .get(NOTES)
          .map(({ id, text }) => `${id} ${text.length}`)
          .join(),
      ]),
  }),
);

/** Long enough for two to leave their group's row for a chunk. */
export const notes = (...ids: string[]) => ids.map((id) => ({ body: { id, text: 'x'.repeat(600) } }));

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
