import { destination, executor, Outage, silentLog } from '@vetro/core';
import { type Database, openDatabase, openRedis, redisIdempotentRepository } from '@vetro/store';
import {
  createDatabase,
  describeWith,
  describeWithProgram,
  eventually,
  startPgBouncer,
  startProxy,
} from '@vetro/test-servers';
import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest';
import { ITEM, items, numberedItems, scene, table } from '../scene.test-support.js';
import { describeStageWorker } from './stage-suite.test-support.js';

const OUT = destination('out');

describeWith(['postgres', 'redis'], 'the stage worker', (urls) => {
  let created;
  let database: Database;
  beforeAll(async () => {
    created = await createDatabase();
    database = await openDatabase(created.url, { log: silentLog });
  });
  afterAll(async () => {
    await database.close();
    await created.drop();
  });

  describeStageWorker(() => database);

  async function saving() {
    const rows = await table(database, 'id text');
    const save = executor({
      name: 'Save',
      needs: [ITEM],
      publishes: [OUT],
      async execute(message, { sql, publish }) {
        await sql.query(`insert into ${rows.name} (id) values ($1)`, [message.id]);
        publish(OUT, message.id);
      },
    });
    return { rows, fleet: scene(database, items().stage('a', save), { attempts: 1 }) };
  }

  describeWithProgram('pgbouncer', 'behind a transaction pooler', () => {
    it('saves and publishes each message once, from two workers on two server connections', async () => {
      const pooler = await startPgBouncer(created.url, 'default_pool_size = 2');
      const pooled = await openDatabase(pooler.url, { log: silentLog });
      // Registered first, so that it runs after the workers have stopped.
      onTestFinished(() => pooled.close().then(pooler.remove));
      const { rows, fleet } = await saving();
      await Promise.all([fleet.start({ database: pooled }), fleet.start({ database: pooled })]);
      await fleet.send([...numberedItems(200), ...numberedItems(50, 200), { id: 'last' }]);
      await eventually(() => expect(new Set(fleet.outputs()).size).toBe(201));
      expect([(await rows.column('id')).length, fleet.outputs().length, await fleet.failures()]).toEqual([
        201,
        201,
        [],
      ]);
    });
  });

  it.each(['cut', 'stall'])('sits out a connection to Postgres that is %s', async (fault) => {
    const { rows, fleet } = await saving();
    const proxy = await startProxy(created.url);
    const proxied = await openDatabase(proxy.url, { log: silentLog, silenceMs: 300 });
    const worker = await fleet.start({ database: proxied });
    await fleet.send(numberedItems(200));
    await eventually(async () => expect(fleet.outputs().length).toBeGreaterThan(0));
    proxy[fault]();
    await fleet.send([{ id: 'during' }]);
    await eventually(() => expect(worker.problem).toContain('Postgres at postgres://'));
    proxy.restore();
    await eventually(() => expect(new Set(fleet.outputs()).size).toBe(201));
    expect([(await rows.column('id')).length, await fleet.failures()]).toEqual([201, []]);
    await worker.stop();
    await Promise.all([proxied.close(), proxy.close()]);
  });

  it('saves and publishes once when the answer to a commit is lost', async () => {
    const { rows, fleet } = await saving();
    let lose = false;
    async function connect(options) {
      const connection = await database.connect(options);
      async function query(text, ...rest) {
        const result = await connection.query(text, ...rest);
        if (!lose || text !== 'commit') return result;
        lose = false;
        throw new Outage('the answer was lost');
      }
      return { ...connection, query };
    }
    await fleet.start({ database: { ...database, connect } });
    lose = true;
    await fleet.send(numberedItems(5));
    await eventually(() => expect(fleet.outputs()).toHaveLength(5));
    expect([lose, (await rows.column('id')).length]).toEqual([false, 5]);
  });

  async function charging() {
    const redis = await openRedis(urls.redis, silentLog);
    const idempotent = redisIdempotentRepository(redis);
    const charged = [];
    const charge = executor({
      name: 'Charge',
      once: true,
      publishes: [OUT],
      execute(message, { publish, idempotencyKey }) {
        charged.push(idempotencyKey);
        publish(OUT, message.id);
      },
    });
    onTestFinished(() => redis.close());
    const fleet = scene(database, items().stage('a', charge), { doneTtlMs: 30_000 });
    await fleet.start({ idempotent });
    return { redis, idempotent, charged, fleet, key: `${fleet.stem}:a:x` };
  }

  it('executes a repeat only if Redis has forgotten it, and even then under the same key and with no output', async () => {
    const { redis, charged, fleet, key } = await charging();
    const sendAndWait = async () => {
      await fleet.send([{ id: 'x' }]);
      await eventually(async () =>
        expect([fleet.transport.isIdle(), await redis.command('get', key)]).toEqual([
          true,
          expect.stringMatching(/^1d/),
        ]),
      );
    };
    await sendAndWait();
    await sendAndWait();
    expect(charged).toHaveLength(1);
    await redis.command('del', key);
    await sendAndWait();
    expect([charged, fleet.outputs()]).toEqual([[charged[0], charged[0]], ['x']]);
  });

  it("waits for another's claim while other messages flow", async () => {
    const { idempotent, fleet, key } = await charging();
    await idempotent.claim([key], 'another', 30_000);
    await fleet.send([{ id: 'x' }, { id: 'y' }]);
    await eventually(() => expect(fleet.outputs()).toEqual(['y']));
    await idempotent.release([key], 'another');
    await eventually(() => expect(fleet.outputs()).toEqual(['y', 'x']));
  });

  it('does not take the word of Redis that an id is done', async () => {
    const { idempotent, fleet, key } = await charging();
    await idempotent.complete([{ key, fingerprint: 'stale' }], 30_000);
    await fleet.send([{ id: 'x' }]);
    await eventually(() => expect(fleet.outputs()).toEqual(['x']));
  });
});
