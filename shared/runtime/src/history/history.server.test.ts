import { Outage, silentLog } from '@vetro/core';
import { listReadings, migrate, openDatabase, readPassages, STORE_MIGRATIONS, sweepPassages } from '@vetro/store';
import { createDatabase, describeWith, eventually } from '@vetro/test-servers';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { History } from './history.js';

const OPTIONS = { perSecond: 5, retentionMs: 3_600_000, maxRows: 1000 };
const FAULT = { code: 'fault', reason: 'It broke\0' };

function pass(stage, id, { failure, attempts = 0, marks = {}, now = Date.now() } = {}) {
  const envelope = { id, attempts, marks, enteredAt: now - 10 };
  stage.done({ envelope, takenAt: now - 4, trace: undefined }, failure ? 'retried' : 'passed', now, failure);
}

describeWith('postgres', 'the history', () => {
  let made;
  let database;
  const rows = async (flow) =>
    (await database.query('select id from vetro.passages where flow = $1 order by seq', [flow])).rows.map(
      ({ id }) => id,
    );

  beforeAll(async () => {
    made = await createDatabase();
    database = await openDatabase(made.url, { log: silentLog });
    await migrate(database, [STORE_MIGRATIONS]);
  });
  afterAll(async () => {
    await database?.close();
    await made?.drop();
  });

  it('samples successes, but counts them all and keeps failures, retries and trials', async () => {
    const history = new History(database, silentLog, OPTIONS);
    const stage = history.recorder('load', 'enrich');
    for (let n = 0; n < 20_000; n++) pass(stage, `m-${n}`);
    const traceparent = `00-${'a'.repeat(32)}-${'b'.repeat(16)}-01`;
    pass(stage, 'broken', { failure: FAULT, marks: { traceparent } });
    pass(stage, 'broken', { attempts: 1 });
    pass(stage, 'trial-1');
    await history.stop();

    await eventually(async () => {
      const readings = await listReadings(database, 'load', 0, 5000);
      expect(readings.reduce((total, { finished }) => total + finished, 0)).toBe(20_003);
    });
    const ids = await rows('load');
    expect(ids.length).toBeLessThan(1000);
    expect(ids).toContain('trial-1');
    expect(await readPassages(database, 'load', 'broken', 10)).toMatchObject([
      { ending: 'retried', attempt: 1, reason: 'It broke\ufffd', traceId: 'a'.repeat(32) },
      { ending: 'passed', attempt: 2, code: null, traceId: null },
    ]);
  });

  it('holds a bounded amount through an outage, says so once, and writes it afterwards', async () => {
    let isDown = true;
    const logged = [];
    const sql = {
      query: (...query) => (isDown ? Promise.reject(new Outage('Postgres is down')) : database.query(...query)),
    };
    const history = new History(sql, { ...silentLog, coded: ({ number }) => logged.push(number) }, OPTIONS);
    const stage = history.recorder('outage', 'enrich');
    for (let n = 0; n < 12_000; n++) pass(stage, `trial-${n}`);
    pass(stage, 'broken', { failure: FAULT });
    await eventually(() => logged.length > 0);
    isDown = false;
    await eventually(() => logged.length > 1);
    await history.stop();

    expect(logged).toEqual([200, 201]);
    expect(await rows('outage')).toHaveLength(10_001);
    expect(await rows('outage')).toContain('broken');
  });

  it('stops while the database hangs', async () => {
    const history = new History({ query: () => new Promise(() => {}) }, silentLog, OPTIONS);
    pass(history.recorder('hang', 'enrich'), 'm-1');
    await expect(history.stop()).resolves.toBeUndefined();
  });

  it('sweeps by age and by count, and successes do not push failures out', async () => {
    const history = new History(database, silentLog, OPTIONS);
    const stage = history.recorder('swept', 'enrich');
    pass(stage, 'old', { failure: FAULT, now: Date.now() - 2 * OPTIONS.retentionMs });
    pass(stage, 'broken', { failure: FAULT });
    for (const id of ['a', 'b', 'c', 'd']) pass(stage, id);
    await history.stop();
    await eventually(async () => (await rows('swept')).length === 6);
    await sweepPassages(database, 'swept', { ...OPTIONS, maxRows: 2 });
    expect(await rows('swept')).toEqual(['broken', 'c', 'd']);
  });
});
