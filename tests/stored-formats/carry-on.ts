import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { migrationsOf, replayFailures } from '@vetro/runtime';
import { type Database, listFailures, listPauses, migrate, type RedisConnection, resumeStage } from '@vetro/store';
import { eventually } from '@vetro/test-servers';
import { expect } from 'vitest';
import { orderPipeline } from '../../cli/src/order-pipeline.js';
import { binder, deployment, ledger, notes, order } from './deployment.js';
import { finishLetters } from './mailer.js';

export const SETS_FOLDER = fileURLToPath(new URL('sets', import.meta.url));
export const SETS = readdirSync(SETS_FOLDER).sort();

export async function restore(set: string, database: Database): Promise<void> {
  const connection = await database.connect();
  await connection
    .script(`${readFileSync(join(set, 'database.sql'), 'utf8')}; reset all`)
    .finally(() => connection.release());
}

/** Upgrades a restored set, and demands that every message in it ends as it would have. */
export async function carryOn(database: Database, redis?: RedisConnection): Promise<void> {
  const mended = ledger({ broken: false });
  const fleet = await deployment(database, redis, 300);
  const holds = (query: string, expected: unknown[]) =>
    eventually(async () => expect(await fleet.column(query)).toEqual(expected), { intervalMs: 100 });
  try {
    const [hasLetters] = await fleet.column("select exists (select from vetro.failures where flow = 'mailer')");
    await migrate(
      database,
      [orderPipeline, mended, binder].flatMap(({ definition }) => migrationsOf(definition)),
    );
    const [document] = await fleet.column("select document from orders where id = 'billed-1'");
    expect(await listFailures(database, 'orders', {}, 10)).toMatchObject([
      { id: 'rejected', code: 'unknown_customer' },
    ]);
    expect([...(await listPauses(database, 'orders'))]).toEqual([['route', 'for the night']]);
    await resumeStage(database, 'orders', 'route');
    await database.query("insert into customers values ('late', 'Lee', 'PREMIUM')");
    for (const flow of ['orders', 'ledger']) expect(await replayFailures(database, flow, {}, 10)).toHaveLength(1);

    if (hasLetters) await finishLetters(fleet, database);

    const [orders, books, binding] = [fleet.start(orderPipeline), fleet.start(mended), fleet.start(binder)];
    await Promise.all([orders.started, books.started, binding.started]);
    const signal = AbortSignal.timeout(30_000);
    const again = [{ body: order('billed-1', 'vip') }, { body: order('billed-2', 'vip', 9) }];
    expect(await orders.submissions.submit(again, signal)).toMatchObject([
      { status: 'duplicate', reply: { body: `t${document}` } },
      { status: 'conflict' },
    ]);
    const entries = ['first', 'last'].map((id) => ({ body: { id, account: 'a' } }));
    expect(await books.submissions.submit(entries, signal)).toMatchObject([
      { status: 'duplicate' },
      { status: 'created' },
    ]);

    expect(await binding.submissions.submit(notes('a4', 'b3'), signal)).toMatchObject([
      { code: 'closed_correlation_key' },
      { status: 'created' },
    ]);
    await holds('select ids from bound order by 1', ['a1 600,a2 600,a3 600', 'b1 600,b2 600,b3 600']);

    const totals = {
      'billed-1': '33.98',
      'billed-2': '33.98',
      'billed-3': '33.98',
      incoming: '33.98',
      'open-1': '39.98',
      'open-2': '39.98',
      packed: '59.97',
      rejected: '35.98',
      unsent: '33.98',
    };
    await holds('select id, total::text from orders order by id', Object.entries(totals).flat());
    await holds(
      'select id from (select unnest(order_ids) as id from invoices) billed order by id collate "C"',
      Object.keys(totals),
    );
    await holds(
      `select distinct (convert_from(body, 'utf8')::json ->> 'id') collate "C" from vetro.queue_messages
       where queue in ('orders.priority', 'orders.standard') order by 1`,
      Object.keys(totals),
    );
    await holds("select id from entries where id <> 'doomed' order by place", ['first', 'stuck', 'parked', 'last']);
    await holds('select stamp, count(*)::int from entries group by 1', [`5 ${2n ** 70n + 1n}`, 5]);
    await holds(
      `select queue from vetro.queue_messages where queue ~ 'incoming|stage'
       union all select stage from vetro.outbox union all select key from vetro.parked`,
      [],
    );
    await holds("select code from vetro.failures where status = 'open' order by 1", [
      'closed_correlation_key',
      'conflict',
      ...(hasLetters ? ['stuck'] : []),
    ]);
  } finally {
    await fleet.close();
  }
}
