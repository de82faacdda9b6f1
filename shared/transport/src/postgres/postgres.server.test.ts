import { setTimeout as delay } from 'node:timers/promises';
import { healthCheckOf, isOutage, silentLog, systemClock } from '@vetro/core';
import { type Database, migrate, openDatabase, STORE_MIGRATIONS } from '@vetro/store';
import {
  createDatabase,
  describeWith,
  eventually,
  startProxy,
  type TestDatabase,
  uniquePrefix,
} from '@vetro/test-servers';
import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest';
import { describeConformance } from '../conformance.js';
import { failuresFrom, messageTo, rejectionOf } from '../publish.test-support.js';
import { createPostgresTransport } from './index.js';

const stoppedClock = { now: () => 0, after: () => () => {} };
const texts = (deliveries) => deliveries.map((delivery) => String(delivery.body));

describeWith('postgres', 'the Postgres transport', () => {
  let server: TestDatabase;
  let database: Database;
  beforeAll(async () => {
    server = await createDatabase();
    database = await openDatabase(server.url, { log: silentLog });
    await migrate(database, [STORE_MIGRATIONS]);
  });
  afterAll(async () => {
    await database.close();
    await server.drop();
  });

  describeConformance(() => createPostgresTransport(database, { log: silentLog, clock: systemClock }), {
    impossibleName: 'no\u0000nul',
  });

  function open(queue, clock = systemClock, store = database) {
    const transport = createPostgresTransport(store, { log: silentLog, clock });
    onTestFinished(() => transport.close());
    const got = [];
    return {
      transport,
      got,
      send: (...bodies) => transport.publish(bodies.map((body) => ({ queue, body: Buffer.from(body) }))),
      listen: (capacity = 10) => transport.subscribe(queue, { group: 'g', capacity }, (batch) => got.push(...batch)),
    };
  }
  const expire = (table, queue) =>
    database.query(`update vetro.${table} set leased_until = '-infinity' where queue = $1`, [queue]);

  it('wakes another process by notification, with no poll', async () => {
    const queue = `${uniquePrefix()} o'neill`;
    const [writer, reader] = [open(queue), open(queue, stoppedClock)];
    reader.listen(10_000);
    for (const text of ['first', 'second']) {
      await eventually(async () => {
        await writer.send(text);
        expect(texts(reader.got)).toContain(text);
      });
    }
  });

  it('holds a bounded number of bytes, whatever its capacity', async () => {
    const queue = uniquePrefix();
    const { transport, got, listen } = open(queue);
    await transport.publish(Array(20).fill({ queue, body: Buffer.alloc(4 * 1024 * 1024) }));
    listen(1000);
    await eventually(() => got.length >= 16);
    await delay(300);
    expect(got).toHaveLength(16);
    for (const delivery of got) delivery.ack();
    await eventually(() => got.length === 20);
  });

  it('renews its leases, and revokes one that another worker has taken', async () => {
    const queue = uniquePrefix();
    let tick = () => {};
    let nowMs = 0;
    const after = (_, callback) => {
      tick = () => {
        nowMs += 5000;
        callback();
      };
      return () => {};
    };
    const [slow, heir] = [open(queue, { now: () => nowMs, after }), open(queue)];
    await slow.send('work');
    slow.listen(1);
    await eventually(() => slow.got.length === 1);
    await expire('queue_messages', queue);
    tick();
    await eventually(async () =>
      expect(await slow.transport.backlog(queue, 'g')).toEqual({ messages: 0, envelopes: 0 }),
    );

    await expire('queue_messages', queue);
    heir.listen();
    await eventually(() => heir.got[0]?.redelivered === true);
    expect(slow.got[0].revoked).toBe(false);
    tick();
    await eventually(() => slow.got[0].revoked);
  });

  it("hands a dead single consumer's messages on in order", async () => {
    const queue = uniquePrefix();
    const [dead, heir] = [open(queue, stoppedClock), open(queue)];
    for (const { transport } of [dead, heir]) await transport.declare([{ name: queue, singleConsumer: true }]);
    await dead.send('a', 'b', 'c');
    dead.listen(2);
    await eventually(() => dead.got.length === 2);
    await expire('queue_seats', queue);
    heir.listen();
    await eventually(() => expect(texts(heir.got)).toEqual(['a', 'b', 'c']));
  });

  it('inserts the calls of one tick with one statement', async () => {
    const queue = uniquePrefix();
    const { send } = open(queue);
    async function sendAfterMicrotasks(count) {
      for (let left = count; left > 0; left--) await Promise.resolve();
      await send(String(count));
    }
    await Promise.all([0, 1, 5, 20].map(sendAfterMicrotasks));
    const stored = 'select body, xmin::text from vetro.queue_messages where queue = $1 order by id';
    const { rows } = await database.query(stored, [queue]);
    expect(texts(rows)).toEqual(['0', '1', '5', '20']);
    expect(new Set(rows.map((row) => row.xmin)).size).toBe(1);
  });

  it('refuses a name that is too long for the index', async () => {
    const { transport } = open(uniquePrefix());
    const message = messageTo('n'.repeat(3000), 'x');
    expect((await failuresFrom(transport.publish([message]))).get(message).isPermanent).toBe(true);
  });

  it('treats a locked table as retryable, and fails its check until the lock is released', async () => {
    const queue = uniquePrefix();
    const url = new URL(server.url);
    url.searchParams.set('options', '-c lock_timeout=100');
    const impatient = await openDatabase(url.href, { log: silentLog });
    onTestFinished(() => impatient.close());
    const { transport, send } = open(queue, systemClock, impatient);
    const locker = await database.connect();
    try {
      await locker.script('begin; lock table vetro.queue_messages');
      const failures = await failuresFrom(send('a', 'b'));
      expect([...failures.values()]).toMatchObject([{ isPermanent: false }, { isPermanent: false }]);
      await expect(transport.check(queue)).rejects.toThrow('lock timeout');
    } finally {
      await locker.query('rollback');
      locker.release();
    }
    await transport.check(queue);
    await send('a', 'b');
  });

  it('carries any text in a LATIN1 database, and refuses only a queue name that the encoding lacks', async () => {
    const url = new URL(server.url);
    const name = `${server.name}_latin1`;
    url.pathname = `/${name}`;
    await database.query(`create database ${name} encoding 'LATIN1' locale 'C' template template0`);
    const latin1 = await openDatabase(url.href, { log: silentLog });
    onTestFinished(() => latin1.close().finally(() => database.query(`drop database ${name} with (force)`)));
    await migrate(latin1, [STORE_MIGRATIONS]);

    const { transport, got, listen } = open('café', systemClock, latin1);
    const text = 'é 語 😀 \ud800 \\u00e9';
    const fields = { key: text, id: text, headers: { 語: text }, event: { id: text }, correlationId: text };
    const bad = messageTo('語', 'bad');
    const failures = await failuresFrom(transport.publish([bad, { ...messageTo('café', '語'), ...fields }]));
    expect([...failures]).toMatchObject([[bad, { isPermanent: true }]]);
    listen();
    await eventually(() => expect(texts(got)).toEqual(['語']));
    for (const [field, value] of Object.entries(fields)) expect(got[0][field]).toEqual(value);
  });

  it('reports an outage, keeps its acknowledgements, and resumes', async () => {
    const queue = uniquePrefix();
    const proxy = await startProxy(server.url);
    const distant = await openDatabase(proxy.url, { log: silentLog });
    onTestFinished(() => distant.close().finally(proxy.close));
    const { transport, send, listen, got } = open(queue, systemClock, distant);
    await send('before');
    const subscription = listen();
    await eventually(() => got.length === 1);
    proxy.cut();
    got[0].ack();
    const errors = [await rejectionOf(send('refused')), await rejectionOf(transport.backlog(queue, 'g'))];
    for (const error of errors) await expect(healthCheckOf(error).run()).rejects.toSatisfy(isOutage);
    await eventually(() => expect(subscription.problem).toContain(new URL(proxy.url).host));
    proxy.restore();
    for (const error of errors) await eventually(() => healthCheckOf(error).run());
    await eventually(() => send('after'));
    await eventually(() => expect(texts(got)).toEqual(['before', 'after']));
    const { rows } = await database.query('select body from vetro.queue_messages where queue = $1', [queue]);
    expect([texts(rows), subscription.problem]).toEqual([['after'], undefined]);
  });
});
