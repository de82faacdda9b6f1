import { silentLog } from '@vetro/core';
import { FlowWorker, readSettings, retentionOf, tuningOf } from '@vetro/runtime';
import { openDatabase, openRedis } from '@vetro/store';
import { createDatabase, describeWith, eventually, uniquePrefix } from '@vetro/test-servers';
import { createMemoryTransport } from '@vetro/transport';
import { executor, flow, idempotent, key, z } from 'vetro';
import { expect, it } from 'vitest';

const NUMBER = key('number', z.number());

describeWith(['postgres', 'redis'], 'an idempotent consumer on three workers', (urls) => {
  it.each(['postgres', 'redis'])('runs its steps once for each id, on %s', async (repository) => {
    const created = await createDatabase();
    const database = await openDatabase(created.url, { log: silentLog });
    const redis = await openRedis(urls.redis, silentLog);
    const entered = [];
    let passed = 0;
    const steps = [executor({ name: 'Enter', execute: (message) => entered.push(message.get(NUMBER)) })];
    const { definition } = flow('once', { input: NUMBER }).stage(
      'guard',
      idempotent({ id: (message) => message.get(NUMBER), steps, repository, ttlMs: 120_000 }),
      executor({ name: 'Pass', execute: () => passed++ }),
    );
    const settings = readSettings({ VETRO_PREFIX: uniquePrefix() });
    const shared = { tuning: tuningOf(settings), retention: retentionOf(settings), log: silentLog };
    const workers = [0, 1, 2].map(
      () =>
        new FlowWorker(definition, { ...shared, connections: { database, redis, transport: createMemoryTransport() } }),
    );
    try {
      await Promise.all(workers.map((worker) => worker.started));
      const numbers = [...Array(50).keys()];
      await Promise.all(workers.map((one) => one.submissions.send([...numbers, ...numbers].map((body) => ({ body })))));
      await eventually(() => passed === 300);
      expect(entered.sort((a, b) => a - b)).toEqual(numbers);
    } finally {
      await Promise.all(workers.map((worker) => worker.stop()));
      await Promise.all([redis.close(), database.close()]);
      await created.drop();
    }
  });
});
