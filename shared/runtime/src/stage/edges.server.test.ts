import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { setTimeout as delay } from 'node:timers/promises';
import { executor, type InboxTable, key, Outage, silentLog } from '@vetro/core';
import { type Database, openDatabase, postgresIdempotentRepository } from '@vetro/store';
import { createDatabase, describeWith, eventually } from '@vetro/test-servers';
import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest';
import { z } from 'zod';
import { items, scene, table } from '../scene.test-support.js';

describeWith('postgres', 'the stage worker at its edges', () => {
  let created;
  let database: Database;
  beforeAll(async () => {
    created = await createDatabase();
    database = await openDatabase(created.url, { log: silentLog });
  });
  afterAll(() => database.close().then(created.drop));

  it('spends no attempt while a connection takes longer than the deadline to fail', async () => {
    const rows = await table(database, 'attempt int');
    const save = executor({
      name: 'Save',
      execute: ({ attempt }, { sql }) => sql.query(`insert into ${rows.name} (attempt) values ($1)`, [attempt]),
    });
    let slow = false;
    const connectSlowly: Database['connect'] = async () => {
      if (!slow) return database.connect();
      slow = false;
      await delay(2500);
      throw new Outage('the connection timed out');
    };
    const fleet = scene(database, items().stage('a', { timeoutMs: 2000 }, save));
    await fleet.start({ database: { ...database, connect: connectSlowly } });
    slow = true;
    await fleet.send([{ id: 'x' }]);
    await eventually(async () => expect(await rows.column('attempt')).toEqual([1]));
  });

  it('marks no id as done that has ended before its row in an inbox table', async () => {
    const inbox: InboxTable = { key: key('row', z.string()), insert: async () => [], find: async () => [] };
    let executions = 0;
    const skip = executor({ name: 'Skip', once: inbox, execute: () => executions++ });
    const fleet = scene(database, items().stage('a', skip));
    const worker = await fleet.start();
    await fleet.send([{ id: 'x' }]);
    await eventually(() => executions === 1);
    await worker.stop();
    const repository = postgresIdempotentRepository(database);
    expect(await repository.claim([`${fleet.stem}:a:x`], 'another', 1000)).toEqual(['claimed']);
  });

  it('gives up a silent connection whose backend has gone', async () => {
    const url = new URL(created.url);
    const { hostname, port } = url;
    const servers: Socket[] = [];
    const relay = createServer((client) => {
      const server = connect(Number(port || 5432), hostname).on('error', () => {});
      servers.push(server);
      client
        .on('error', () => {})
        .pipe(server)
        .pipe(client);
    }).listen(0, '127.0.0.1');
    await once(relay, 'listening');
    onTestFinished(() => void relay.close());
    url.host = `127.0.0.1:${(relay.address() as AddressInfo).port}`;
    const behind = await openDatabase(url.href, { log: silentLog, silenceMs: 300 });
    const connection = await behind.connect();
    // As after a failover: new connections work, and the old one hears nothing, not even of its end.
    servers[0]?.unpipe().destroy();
    await expect(connection.query('select')).rejects.toThrow('stalled');
    connection.release(true);
    await behind.close();
  });
});
