import { execFileSync } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Outage, silentLog } from '@vetro/core';
import {
  beginAction,
  openDatabase,
  pauseStage,
  postgresIdempotentRepository,
  postgresStore,
  type RedisConnection,
} from '@vetro/store';
import { createDatabase, eventually, findProgram } from '@vetro/test-servers';
import { orderPipeline } from '../../cli/src/order-pipeline.js';
import { binder, deployment, ledger, notes, order } from './deployment.js';
import { leaveLetters } from './mailer.js';

const BEFORE_OPERATE = ['validate', 'enrich', 'transform', 'route'];

/** Leaves messages at every point of four flows, as a crash would, and writes all that is stored into the folder. */
export async function writeSet(folder: string, redis: RedisConnection): Promise<void> {
  const made = await createDatabase();
  const database = await openDatabase(made.url, { log: silentLog });
  const fleet = await deployment(database, redis, 3_600_000);
  const until = (count: number, rows: string) =>
    eventually(async () => (await fleet.column(`select count(*)::int from ${rows}`))[0] === count);
  const queued = (count: number, queue: string) => until(count, `vetro.queue_messages where queue like '${queue}'`);
  try {
    const whole = fleet.start(orderPipeline);
    const books = fleet.start(ledger({ broken: true }));
    const binding = fleet.start(binder);
    await Promise.all([whole.started, books.started, binding.started]);
    for (const note of notes('a1', 'a2', 'a3', 'b1', 'b2'))
      await binding.submissions.submit([note], AbortSignal.timeout(30_000));
    for (const table of ['bound', 'vetro.groups_chunks', 'vetro.groups_closed']) await until(1, table);
    await database.query(`insert into customers values ('vip', 'Zoë', 'VIP'), ('plain', 'Pat', 'STANDARD')`);
    await database.query(`insert into products values ('lamp', 'Lámpa', 19.99)`);
    const { submissions } = whole;
    const send = (body: unknown) => submissions.send([{ body }]);
    const first = [1, 2, 3].map((n) => order(`billed-${n}`, 'vip'));
    first.push(order('open-1', 'plain'), order('open-2', 'plain'), order('rejected', 'late'));
    await submissions.submit(
      first.map((body) => ({ body })),
      AbortSignal.timeout(30_000),
    );
    await books.submissions.send([
      ...['first', 'stuck', 'parked'].map((id) => ({ body: { id, account: 'a' } })),
      { body: { id: 'doomed', account: 'b' } },
    ]);
    await until(1, 'invoices');
    await until(5, 'invoice_lines');
    await until(2, 'vetro.failures');
    await until(
      1,
      'vetro.parked where position(\'"parked"\' in envelope) > 0 and exists (select from vetro.outbox where is_retry)',
    );
    await fleet.stopWorkers();
    await leaveLetters(fleet, database);

    const runUpToOperate = async (body: unknown, packs: number): Promise<void> => {
      await send(body);
      await fleet.start(orderPipeline, { stages: BEFORE_OPERATE }).started;
      await queued(packs, 'orders.stage.operate');
      await fleet.stopWorkers();
    };
    await runUpToOperate(order('unsent', 'vip'), 1);
    const transport = { ...fleet.transport, publish: () => Promise.reject(new Outage('down')) };
    const cutOff = fleet.start(orderPipeline, { stages: ['operate'], connections: { database, redis, transport } });
    await eventually(() => cutOff.problem === 'operate: down');
    cutOff.group.abort();
    await fleet.stopWorkers();
    // Or the next worker's relay could send it.
    await database.query("update vetro.outbox set free_at = free_at + interval '1 day' where flow = 'orders'");
    await runUpToOperate(order('packed', 'plain', 3), 2);
    await database.query("update vetro.outbox set free_at = now() where flow = 'orders'");
    await send(order('incoming', 'vip'));

    await pauseStage(database, 'orders', 'route', 'for the night');
    await beginAction(database, 'orders', { key: 'k', kind: 'pause', target: 'route', actor: 'operator' });
    await postgresStore(database, 'orders').sight('operate', ['a suspect']);
    await postgresIdempotentRepository(database).complete([{ key: 'a key', fingerprint: '1x' }], 1000);
    // A real report names the machine. The other rows are those of a worker's process, or last only seconds.
    await database.query('delete from vetro.workers');
    for (const row of [
      `workers values ('orders', 'route', 'gone', '{"host":"worker-1","pid":1,"flowVersion":"1","holding":0}', now())`,
      `stages values ('orders', 'route')`,
      `queue_seats values ('ledger.incoming', 'gone', now())`,
      `readings values ('orders', now(), 'route', 6, 12, 0)`,
      `passages values (default, 'orders', false, 'billed-1', 'route', 'passed', 1, now(), now(), now())`,
    ])
      await database.query(`insert into vetro.${row} on conflict do nothing`);

    const options = ['--column-inserts', '--no-owner', '--no-privileges', '--no-toast-compression', made.url];
    const dump = execFileSync(findProgram('pg_dump') as string, options, { encoding: 'utf8' });
    const keys = ((await redis.command('keys', '*')) as string[]).sort();
    const values = (await redis.command('mget', ...keys)) as string[];
    mkdirSync(folder);
    writeFileSync(join(folder, 'database.sql'), dump.replace(/^(--.*|\\.*|SET \w+_timeout .*|)\n/gm, ''));
    const entries = Object.fromEntries(keys.map((key, at) => [key, values[at]]));
    writeFileSync(join(folder, 'redis.json'), `${JSON.stringify(entries, null, 2)}\n`);
  } finally {
    await fleet.close();
    await database.close();
    await made.drop();
  }
}
