import { existsSync, mkdirSync, mkdtempSync, readdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { isUsageError, silentLog } from '@vetro/core';
import { openDataFolder, sqlState, transaction } from '@vetro/store';
import { eventually } from '@vetro/test-servers';
import { build } from 'esbuild';
import { afterAll, afterEach, beforeAll, describe, expect, it } from 'vitest';
import { tidy } from '../../shared/store/src/folder/upkeep.js';
import { Command, ROOT } from '../support/command.js';

const root = mkdtempSync(join(tmpdir(), 'vetro-folder-'));
// Longer than any system allows a socket's path to be.
const folder = join(root, 'a long name '.repeat(10), 'data');
const script = join(root, 'process.mjs');
const opened = [];
const children = [];

async function open(role, at = folder) {
  const database = await openDataFolder(at, { role, log: silentLog });
  opened.push(database);
  return database;
}

function start(job) {
  children.push(new Command([folder, job], { script }));
  return children.at(-1);
}

const column = async (sql, text) => (await sql.query(text, [], { arrays: true })).rows.flat();

beforeAll(async () => {
  symlinkSync(join(ROOT, 'node_modules'), join(root, 'node_modules'), 'junction');
  await build({
    entryPoints: [join(ROOT, 'tests/cli/folder-process.ts')],
    outfile: script,
    bundle: true,
    format: 'esm',
    platform: 'node',
    external: ['@electric-sql/pglite', 'pg', 'ioredis', 'zod'],
  });
});
afterEach(async () => {
  await Promise.all(children.splice(0).map((child) => child.kill()));
  await Promise.all(opened.splice(0).map((database) => database.close()));
});
afterAll(() => rmSync(root, { recursive: true }));

describe('a data folder', { timeout: 180_000 }, () => {
  it('recovers from kill -9, while it is created and while it is written', async () => {
    const creating = start('count');
    const cluster = join(folder, 'postgres');
    await creating.until('it began to create', () => existsSync(cluster));
    await creating.kill();
    // As if it had got as far as the first file.
    writeFileSync(join(cluster, 'PG_VERSION'), '1');

    const racers = [start('count'), start('count'), start('count')];
    const loser = (racer) => racer.stderr.includes('in use by another worker');
    await eventually(() => racers.filter(loser).length === 2, { timeoutMs: 120_000 });
    const winner = racers.find((racer) => !loser(racer));
    await winner.until('it wrote', () => winner.stdout.includes('\n200\n'));
    const acknowledged = (await winner.kill()).stdout.split('\n').slice(0, -1).map(Number);

    const database = await open('worker');
    const stored = await column(database, 'select n from counts order by n');
    expect(stored.slice(0, acknowledged.length)).toEqual(acknowledged);
  });

  it('serves values, errors, transactions and notifications to a guest, and rolls back one that dies', async () => {
    const holder = await open('worker');
    const guest = await open('command');
    const text =
      'select $1::bytea as bytes, $2::timestamptz as at, $3::text[] as list, $4::json as json, $5::int8 as big';
    const values = [Buffer.alloc(300_000, 0xfe), new Date(5), ["a'\\", null], { a: [1] }, 2n ** 60n];
    const { rows } = await guest.query(text, values);
    expect(rows[0].bytes.equals(values[0])).toBe(true);
    expect(rows[0]).toMatchObject({ at: values[1], list: values[2], json: values[3], big: String(values[4]) });

    await guest.query('create table notes (text text primary key)');
    const twice = transaction(guest, async (sql) => {
      await sql.query("insert into notes values ('twice')");
      await sql.query("insert into notes values ('twice')");
    });
    expect(sqlState(await twice.catch((error) => error))).toBe('23505');

    const heard = [];
    guest.listen('news', (payload) => heard.push(payload));
    await eventually(async () => (await holder.query("notify news, 'hello'")) && heard.includes('hello'));

    const hanging = start('hang');
    await hanging.until('it was in a transaction', () => hanging.stdout.includes('inside'));
    await hanging.kill();
    expect(await column(holder, 'select * from notes')).toEqual([]);
  });

  it('passes from holder to holder while a command goes on writing', async () => {
    const first = await open('command');
    const writer = await open('command');
    let written = 0;
    let stop = false;
    const writing = (async () => {
      for (; !stop; written++)
        await transaction(writer, (sql) => sql.query('insert into notes values ($1)', [written]));
    })();
    const goesOn = (from = written) =>
      Promise.race([writing, eventually(() => written > from + 5, { timeoutMs: 90_000 })]);
    await goesOn();
    await first.close();
    await goesOn();
    const worker = await open('worker');
    await goesOn();
    const refusal = await open('worker').catch((error) => error);
    expect(isUsageError(refusal) && refusal.message).toContain(`another worker (process ${process.pid})`);
    stop = true;
    await writing;
    expect(await column(worker, 'select count(*)::int from notes')).toEqual([written]);
  });

  it('reuses the room of deleted rows and of the log', async () => {
    const database = await open('worker');
    await database.query('create table churn (body text)');
    const sizes = [];
    for (let round = 0; round < 8; round++) {
      await database.query("insert into churn select repeat('x', 1500) from generate_series(1, 10000)");
      await database.query('delete from churn');
      await tidy(database);
      sizes.push(...(await column(database, "select pg_total_relation_size('churn')::int")));
    }
    expect(Math.max(...sizes)).toBeLessThan(1_000_000);
    // 130 MB of log were written, in files of 16 MB.
    expect(readdirSync(join(folder, 'postgres/pg_wal')).filter((name) => name.length === 24).length).toBeLessThan(6);
  });

  it('leaves alone a folder of another format or program, and names a path that is a file', async () => {
    const other = join(root, 'other');
    mkdirSync(join(other, 'postgres'), { recursive: true });
    await expect(open('command', other)).rejects.toThrow('was not made by Vetro');
    writeFileSync(join(other, 'vetro.format'), '2\n');
    await expect(open('command', other)).rejects.toThrow('has format 2, and this release reads format 1');
    expect(readdirSync(join(other, 'postgres'))).toEqual([]);
    await expect(open('worker', script)).rejects.toThrow(`Cannot open the data folder ${script} (VETRO_DATA_DIR)`);
  });
});
