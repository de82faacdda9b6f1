import { silentLog } from '@vetro/core';
import { FlowWorker, readSettings, retentionOf, tuningOf } from '@vetro/runtime';
import { openDatabase } from '@vetro/store';
import { createDatabase, describeWith, eventually } from '@vetro/test-servers';
import { createMemoryTransport } from '@vetro/transport';
import { aggregate, executor, flow, groupController, key, strategies, z } from 'vetro';
import { afterAll, beforeAll, expect, it } from 'vitest';

const NUMBER = key('number', z.number());
const NUMBERS = key('numbers', z.array(z.object({ n: z.number(), padding: z.string() })));
const MESSAGES = 900;

describeWith('postgres', 'an aggregator on three workers', () => {
  let created;
  let database;
  beforeAll(async () => {
    created = await createDatabase();
    database = await openDatabase(created.url, { log: silentLog, poolSize: 12 });
  });
  afterAll(async () => {
    await database.close();
    await created.drop();
  });

  it.each([
    ['hot', 1, { completionSize: 7, completionTimeoutMs: 300 }],
    ['spread', 37, { completionSize: 9, completionTimeoutMs: 30 }],
    ['turns', 4, { completionIntervalMs: 100, completionOnNewCorrelationGroup: true }],
  ])('puts each message in exactly one aggregate: %s', async (name, keys, options) => {
    const aggregates = new Map();
    let lostLocks = 0;
    const strategy = strategies.withHooks(
      strategies.collect((n) => ({ n, padding: 'x'.repeat(300) })),
      { onLockLost: () => lostLocks++ },
    );
    const gathering = flow(name, { input: NUMBER, id: (n) => n }).stage(
      'gather',
      aggregate({ from: NUMBER, into: NUMBERS, correlateBy: (one) => one.get(NUMBER) % keys, strategy, ...options }),
      executor({ name: 'Note', execute: (message) => aggregates.set(message.id, message.get(NUMBERS)) }),
    );
    const settings = readSettings({});
    const shared = { tuning: tuningOf(settings), retention: retentionOf(settings), log: silentLog };
    const transports = [0, 1, 2].map(() => createMemoryTransport());
    const workers = transports.map(
      (transport) => new FlowWorker(gathering.definition, { ...shared, connections: { database, transport } }),
    );
    const groups = groupController(gathering, { sql: database });
    try {
      await Promise.all(workers.map((worker) => worker.started));
      // Each worker gets ten numbers of its own, and one that its neighbour gets too.
      for (let from = 0; from < MESSAGES; from += 30) {
        const share = (at) => Array.from({ length: from % 60 ? 11 : 10 }, (_, n) => from + ((at * 10 + n) % 30));
        await Promise.all(workers.map((worker, at) => worker.submissions.send(share(at).map((body) => ({ body })))));
        if (from % 300 === 0) await groups.completeAll();
        await eventually(() => transports.some((transport) => transport.isIdle()), { intervalMs: 2 });
      }
      const gathered = () => [...aggregates.values()].flat().map(({ n }) => n);
      await eventually(() => gathered().length >= MESSAGES && transports.every((transport) => transport.isIdle()));
      expect(gathered().sort((a, b) => a - b)).toEqual([...Array(MESSAGES).keys()]);
      for (const members of aggregates.values()) {
        expect(members.length).toBeLessThanOrEqual(options.completionSize ?? MESSAGES);
        expect(new Set(members.map(({ n }) => n % keys)).size).toBe(1);
      }
      expect(await groups.statistics()).toMatchObject({ open: 0, received: MESSAGES, completed: aggregates.size });
      expect(
        (await database.query('select from vetro.groups union all select from vetro.groups_chunks')).rowCount,
      ).toBe(0);
      if (name === 'hot') expect(lostLocks).toBeGreaterThan(0);
    } finally {
      await Promise.all(workers.map((worker) => worker.stop()));
    }
  });
});
