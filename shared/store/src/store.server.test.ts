import { isOutage, silentLog } from '@vetro/core';
import { createDatabase, describeWith, eventually, freePort, uniquePrefix } from '@vetro/test-servers';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import * as store from './index.js';

describeWith(['postgres', 'redis'], 'the store', (urls) => {
  let created;
  let server;
  let embedded;
  let redis;
  beforeAll(async () => {
    created = await createDatabase();
    server = await store.openDatabase(created.url, { log: silentLog });
    embedded = await store.openEmbeddedDatabase();
    redis = await store.openRedis(urls.redis, silentLog);
    for (const database of [server, embedded]) await store.migrate(database, [store.STORE_MIGRATIONS]);
  });
  afterAll(async () => {
    await Promise.all([server.close(), embedded.close(), redis.close()]);
    await created.drop();
  });

  describe('migrations', () => {
    const one = { version: 1, name: 'one', sql: 'create table one (n int)' };

    it('are applied once by workers that start together', async () => {
      const fresh = await createDatabase();
      const database = await store.openDatabase(fresh.url, { log: silentLog });
      onTestFinished(() => database.close().then(fresh.drop));
      const sets = [store.STORE_MIGRATIONS, { owner: 'test', list: [one] }];
      await expect(store.verifySchema(database, sets)).rejects.toThrow('test 1 (one). Run `vetro migrate`');
      const applied = await Promise.all(Array.from({ length: 8 }, () => store.migrate(database, sets)));
      expect(applied.flat()).toHaveLength(store.STORE_MIGRATIONS.list.length + 1);
      await store.verifySchema(database, sets);
    });

    it('let an old worker run beside a newer schema unless that is breaking', async () => {
      const list = [
        one,
        { version: 2, name: 'two', sql: 'select' },
        { version: 3, name: 'three', sql: 'select', breaking: true },
      ];
      const upTo = (count) => store.migrate(server, [{ owner: 'aging', list: list.slice(0, count) }]);
      await upTo(2);
      expect(await upTo(1)).toEqual([]);
      await upTo(3);
      await expect(upTo(2)).rejects.toThrow("migration 3 ('three') of aging");
    });

    it('change nothing when one fails', async () => {
      const list = [
        { ...one, sql: 'create table half (n int)' },
        { version: 2, name: 'bad', sql: 'nonsense' },
      ];
      await expect(store.migrate(server, [{ owner: 'failing', list }])).rejects.toThrow('failing 2 (bad) failed');
      expect((await server.query("select to_regclass('half') as found")).rows).toEqual([{ found: null }]);
    });
  });

  it('reads and writes values alike on a server and embedded', async () => {
    const text = `select $1::bigint as big, $2::numeric as money, $3::bytea as bytes, $4::text[] as list, $5::jsonb as json,
      $6::timestamptz as at, $7::date as day, $8::bytea[] as blobs, $9::boolean as yes, interval '1 day' as span`;
    const values = [
      2n ** 60n,
      '1.50',
      Buffer.from([0, 255]),
      ['a"', null, 'NULL'],
      { a: [1] },
      new Date(5),
      '2030-01-02',
      [Buffer.from('x')],
      true,
    ];
    const { rows } = await server.query(text, values);
    expect(rows[0]).toMatchObject({ big: '1152921504606846976', money: '1.50', list: ['a"', null, 'NULL'] });
    expect((await embedded.query(text, values)).rows).toStrictEqual(rows);
  });

  it('does not report a commit of an aborted transaction as a success', async () => {
    for (const database of [server, embedded]) {
      await expect(store.transaction(database, (sql) => sql.query('select 1 / 0').catch(() => {}))).rejects.toThrow(
        'aborted',
      );
    }
  });

  it('names a server that is down, without its password', async () => {
    const port = await freePort();
    const database = await store.openDatabase(`postgres://me:hunter2@127.0.0.1:${port}/db`, { log: silentLog });
    const cache = await store.openRedis(`redis://:hunter2@127.0.0.1:${port}`, silentLog);
    for (const error of await Promise.all(
      [database.query('select'), cache.command('ping')].map((call) => call.catch((thrown) => thrown)),
    )) {
      expect([
        isOutage(error),
        error.message.includes(`//127.0.0.1:${port}`),
        error.message.includes('hunter2'),
      ]).toEqual([true, true, false]);
    }
    await Promise.all([database.close(), cache.close()]);
  });

  describe.each([
    ['Redis', () => store.redisIdempotentRepository(redis)],
    ['Postgres', () => store.postgresIdempotentRepository(server)],
    ['PGlite', () => store.postgresIdempotentRepository(embedded)],
  ])('the idempotent repository on %s', (_, open) => {
    const keys = () => ['a"\\é', 'b'].map((name) => uniquePrefix() + name);

    it('gives a claim to one owner, who may ask again and is the only one to free it', async () => {
      const [a, b] = keys();
      const answers = await Promise.all(['x', 'y', 'z'].map((owner) => open().claim([a], owner, 30_000)));
      expect(answers.flat().sort()).toEqual(['busy', 'busy', 'claimed']);
      const winner = ['x', 'y', 'z'][answers.flat().indexOf('claimed')];
      await open().release([a], 'stranger');
      expect(await open().claim([b, a], 'stranger', 1000)).toEqual(['claimed', 'busy']);
      expect(await open().claim([a], winner, 30_000)).toEqual(['claimed']);
      await open().release([a], winner);
      expect(await open().claim([a], 'stranger', 1000)).toEqual(['claimed']);
    });

    it('remembers what is done, and lets leases and entries run out', async () => {
      const [a, b] = keys();
      await open().claim([a, b], 'x', 200);
      await open().complete([{ key: a, fingerprint: 'f' }], 30_000);
      await open().release([a], 'x');
      await eventually(async () => expect(await open().claim([a, b], 'y', 1000)).toEqual([{ done: 'f' }, 'claimed']));
      await open().complete([{ key: a, fingerprint: 'f' }], 50);
      await eventually(async () => expect(await open().claim([a], 'y', 1000)).toEqual(['claimed']));
    });
  });

  it('probes the inbox by id even before the table has been analysed', async () => {
    await embedded.query("insert into vetro.inbox select 'p', 'a', n, 'f', '' from generate_series(1, 20000) as n");
    const plan = [];
    const explaining = {
      query: async (text, values) => ({
        rows: plan.push(...(await embedded.query(`explain ${text}`, values, { arrays: true })).rows),
      }),
    };
    const ids = Array.from({ length: 500 }, (_, at) => String(at));
    await store.findInbox(explaining, 'p', 'a', ids);
    expect(plan.join()).toMatch(/Tid Scan.*Index Cond: [^,]*id = /);
    expect(await store.findInbox(embedded, 'p', 'a', ids)).toHaveLength(499);
  });

  it('sweeps what is past its retention, and no open failure', async () => {
    const old = "now() - interval '3 days'";
    await server.query(
      `insert into vetro.inbox values ('s', 'a', 'old', 'f', '', ${old}), ('s', 'a', 'new', 'f', '', now()), ('other', 'a', 'other', 'f', '', ${old})`,
    );
    await server.query(`insert into vetro.failures (flow, id, stage, fingerprint, kind, code, reason, fields, attempts, original, envelope, resumes, status, changed_at)
      select 's', status, 'a', 'f', 'dead', '', '', '[]', 1, '', '', true, status, ${old} from unnest(array['open', 'discarded']) as status`);
    await server.query(
      `insert into vetro.sequences values ('s', 'a', 'idle', 4, ${old}), ('s', 'a', 'busy', 5, ${old})`,
    );
    await server.query("insert into vetro.turns values ('s', 'a', 'idle', 5), ('s', 'a', 'busy', 5)");
    expect(await store.sweep(server, 's', { inboxMs: 86_400_000, closedFailuresMs: 86_400_000 })).toBe(false);
    const left = await server.query(
      'select id from vetro.inbox union all select id from vetro.failures union all select key from vetro.turns union all select key from vetro.sequences order by 1',
    );
    expect(left.rows.map(({ id }) => id)).toEqual(['busy', 'busy', 'new', 'open', 'other']);
  });
});
