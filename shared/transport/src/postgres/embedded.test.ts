import { silentLog, systemClock } from '@vetro/core';
import { type Database, migrate, openEmbeddedDatabase, STORE_MIGRATIONS } from '@vetro/store';
import { eventually } from '@vetro/test-servers';
import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest';
import { describeConformance } from '../conformance.js';
import { createPostgresTransport } from './index.js';

let database: Database;
beforeAll(async () => {
  database = await openEmbeddedDatabase();
  await migrate(database, [STORE_MIGRATIONS]);
});
afterAll(() => database.close());

describeConformance(() => createPostgresTransport(database, { log: silentLog, clock: systemClock }), {
  impossibleName: 'no\u0000nul',
});

/** With no timers there is no poll and no renewal, so only a direct wake can deliver. */
const stoppedClock = { now: () => 0, after: () => () => {} };

function open(store, queue) {
  const transport = createPostgresTransport(store, { log: silentLog, clock: stoppedClock });
  onTestFinished(() => transport.close());
  const got = [];
  const subscription = transport.subscribe(queue, { group: 'g', capacity: 10 }, (batch) => got.push(...batch));
  return { transport, subscription, got };
}

it('wakes its own subscribers, and takes back the leases of an earlier process at once', async () => {
  const before = open(database, 'restart');
  await eventually(() => !before.subscription.problem);
  await before.transport.publish([{ queue: 'restart', body: Buffer.from('held') }]);
  await eventually(() => before.got.length === 1);
  await database.query("update vetro.queue_messages set leased_until = 'infinity' where queue = 'restart'");
  const after = open({ ...database }, 'restart');
  await eventually(() => after.got.length === 1);
  expect([String(after.got[0].body), after.got[0].redelivered]).toEqual(['held', true]);
});

it('vacuums the table, which nothing else would', async () => {
  const { transport, got } = open(database, 'vacuum');
  await transport.publish([{ queue: 'vacuum', body: Buffer.from('pack'), count: 10_000 }]);
  await eventually(() => got.length === 1);
  got[0].ack();
  const vacuumed = "select reltuples >= 0 as done from pg_class where oid = 'vetro.queue_messages'::regclass";
  await eventually(async () => expect((await database.query(vacuumed)).rows).toEqual([{ done: true }]));
});
