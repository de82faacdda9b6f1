import { isOutage, silentLog } from '@vetro/core';
import {
  createDatabase,
  describeWith,
  describeWithProgram,
  eventually,
  startPgBouncer,
  startProxy,
} from '@vetro/test-servers';
import { expect, it, onTestFinished } from 'vitest';
import { migrate, openDatabase, postgresIdempotentRepository, STORE_MIGRATIONS } from '../index.js';

describeWith('postgres', 'Postgres', () => {
  describeWithProgram('pgbouncer', 'behind a transaction pooler', () => {
    async function open(...settings) {
      const created = await createDatabase();
      const proxy = await startProxy(created.url);
      const pooler = await startPgBouncer(proxy.url, 'server_login_retry = 0.1', ...settings);
      const database = await openDatabase(pooler.url, { log: silentLog, silenceMs: 100 });
      onTestFinished(() => database.close().then(pooler.remove).then(proxy.close).then(created.drop));
      return { database, proxy };
    }

    it('migrates once, claims, and lets a long statement run', async () => {
      const { database } = await open('default_pool_size = 2');
      const applied = await Promise.all([1, 2, 3].map(() => migrate(database, [STORE_MIGRATIONS])));
      expect(applied.flat()).toHaveLength(STORE_MIGRATIONS.list.length);
      expect(await postgresIdempotentRepository(database).claim(['a'], 'me', 1000)).toEqual(['claimed']);
      await database.query('select pg_sleep(0.4)');
    });

    it("takes the pooler's own failures for outages", async () => {
      const { database, proxy } = await open('default_pool_size = 1', 'query_wait_timeout = 0.2');
      const held = await database.connect();
      await held.query('begin');
      const outage = (pattern) => (error) => isOutage(error) && pattern.test(error.message);
      await expect(database.query('select')).rejects.toSatisfy(outage(/query_wait_timeout/));
      const running = held.query('select pg_sleep(1)');
      setTimeout(proxy.cut, 20);
      await expect(running).rejects.toSatisfy(isOutage);
      held.release();
      proxy.restore();
      await eventually(() => database.query('select'));
    });
  });
});
