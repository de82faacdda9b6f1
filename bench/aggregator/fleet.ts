import { setTimeout as delay } from 'node:timers/promises';
import { type AnyFlow, silentLog } from '@vetro/core';
import { FlowWorker, readSettings, retentionOf, tuningOf } from '@vetro/runtime';
import { openDatabase } from '@vetro/store';
import { createMemoryTransport } from '@vetro/transport';

const PATIENCE_MS = 120_000;

/** Workers in this process, each with its own connections to Postgres and its own queues in memory. */
export async function startFleet({ definition }: AnyFlow, url: string, count: number) {
  const settings = readSettings({});
  const shared = { tuning: tuningOf(settings), retention: retentionOf(settings), log: silentLog };
  const members = await Promise.all(
    Array.from({ length: count }, async () => {
      const connections = { database: await openDatabase(url, { log: silentLog }), transport: createMemoryTransport() };
      const worker = new FlowWorker(definition, { ...shared, connections });
      await worker.started;
      return { worker, ...connections };
    }),
  );
  return {
    sql: (members[0] as (typeof members)[number]).database,
    /** Deals the messages out in turn, so that every worker meets every key. */
    async send(bodies: readonly unknown[]): Promise<void> {
      await Promise.all(
        members.map(({ worker }, at) =>
          worker.submissions.send(
            bodies.flatMap((body, n) => ((n + Math.floor(n / 1000)) % count === at ? { body } : [])),
          ),
        ),
      );
    },
    idle: () => until('the workers to be idle', () => members.every(({ transport }) => transport.isIdle())),
    async stop(): Promise<void> {
      for (const { worker, database } of members) await worker.stop().finally(() => database.close());
    },
  };
}

export async function until(what: string, holds: () => boolean): Promise<void> {
  const endsAt = performance.now() + PATIENCE_MS;
  while (!holds()) {
    if (performance.now() > endsAt) throw new Error(`Gave up waiting for ${what}`);
    await delay(2);
  }
}
