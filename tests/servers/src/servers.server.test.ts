import {
  createDatabase,
  describeWith,
  describeWithProgram,
  eventually,
  startPostgres,
  startProxy,
  startRedis,
} from '@vetro/test-servers';
import pg from 'pg';
import { expect, it, onTestFinished } from 'vitest';
import { isListening } from './ports.js';

async function query(url, text) {
  const client = new pg.Client({ connectionString: url, connectionTimeoutMillis: 2000 }).on('error', () => {});
  await client.connect();
  return (await client.query(text).finally(() => client.end())).rows;
}

describeWith('postgres', 'a test database', () => {
  it('is reached through a proxy only while that is open, and is gone once dropped', async () => {
    const database = await createDatabase();
    const proxy = await startProxy(database.url);
    onTestFinished(proxy.close);
    proxy.cut();
    await expect(query(proxy.url, 'select 1')).rejects.toThrow();
    proxy.stall();
    await expect(query(proxy.url, 'select 1')).rejects.toThrow(/timeout/);
    proxy.restore();
    expect(await eventually(() => query(proxy.url, 'select current_database() as name'))).toEqual([
      { name: database.name },
    ]);
    await database.drop();
    await expect(query(database.url, 'select 1')).rejects.toThrow(/does not exist/);
  });
});

describeWithProgram(['initdb', 'redis-server'], 'private servers', () => {
  it('Postgres keeps its data over a crash', async () => {
    const server = await startPostgres();
    onTestFinished(server.remove);
    await query(server.url, 'create table kept as select 7 as n');
    await server.kill();
    await expect(query(server.url, 'select 1')).rejects.toThrow();
    await server.start();
    expect(await eventually(() => query(server.url, 'table kept'))).toEqual([{ n: 7 }]);
  });

  it('Redis comes back on its port', async () => {
    const server = await startRedis();
    onTestFinished(server.remove);
    const port = Number(new URL(server.url).port);
    await server.stop();
    expect(await isListening(port)).toBe(false);
    await server.start();
    expect(await isListening(port)).toBe(true);
  });
});
