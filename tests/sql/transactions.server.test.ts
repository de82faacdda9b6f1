import { describeWith } from '@vetro/test-servers';
import { drizzle } from 'drizzle-orm/node-postgres';
import { pgTable, text, timestamp } from 'drizzle-orm/pg-core';
import { Kysely, PostgresDialect, sql as raw } from 'kysely';
import {
  executor,
  flow,
  key,
  markRollbackOnly,
  ormClient,
  sqlQuery,
  transacted,
  withTransaction,
  writer,
  z,
} from 'vetro';
import { describe, expect, it } from 'vitest';
import { Scene } from './scene.js';

const IN = key('in', z.any());
const OUT = key('out', z.any());
let made = 0;
const through = (...steps) => flow(`f${made++}`, { input: IN, output: OUT }).stage('work', ...steps);
const step = (execute) => executor({ name: 'step', gives: [OUT], execute });
const note = (word) => sqlQuery('insert into notes values (:word)', { params: { word: () => word } });
const refuse = step((message) => message.reject('no', 'refused'));
const ignoring = (inner) => step((message, context) => context.run([inner], message).catch(() => {}));
const under = (propagation, ...steps) => transacted({ propagation }, ...steps);
const notes = pgTable('notes', { word: text(), at: timestamp() });

function suite(kind) {
  const scene = new Scene(kind, 'create table notes (word text, at timestamp); create table tally as select 0 as n');
  const run = async (...steps) => (await scene.send(through(...steps), [1]))[0];
  const kept = () => scene.column('select word from notes order by 1');

  it("undoes one message's work and keeps its batch-mates'", async () => {
    const insert = sqlQuery('insert into notes values ($1)', { from: IN });
    await scene.send(
      through(
        transacted(
          insert,
          step((message) => message.get(IN) === 'b' && message.reject('no', 'no')),
        ),
      ),
      ['a', 'b', 'c'],
    );
    expect(await kept()).toEqual(['a', 'c']);
  });

  it('gets past a nested failure, dropping its statements and writes', async () => {
    const later = writer('later', (_, { sql }) => sql.query("insert into notes values ('written')"));
    const failing = under(
      'nested',
      note('inner'),
      step((_, { write }) => write(later, 1)),
      sqlQuery('select 1 / 0'),
    );
    await run(transacted(note('a'), ignoring(failing), note('b')));
    expect(await kept()).toEqual(['a', 'b']);
  });

  it.each(['required', 'mandatory', 'supports'])(
    'cannot commit once a %s block inside has failed',
    async (propagation) => {
      expect(await run(transacted(note('a'), ignoring(under(propagation, refuse))))).toContain(
        'a block that joined it failed: refused',
      );
      expect(await kept()).toEqual([]);
    },
  );

  it('holds mandatory and never to their word, and runs the others outside', async () => {
    expect(await run(under('mandatory', note('a')))).toContain('no transaction is open');
    expect(await run(note('b'), under('never', note('c')))).toContain('must never run');
    for (const propagation of ['never', 'supports', 'not-supported', 'requires-new'])
      await run(under(propagation, note(propagation)), refuse);
    expect(await kept()).toEqual(['never', 'not-supported', 'requires-new', 'supports']);
  });

  it.each(['requires-new', 'not-supported'])(
    'suspends the transaction for %s, where there is a second connection',
    async (propagation) => {
      const answers = await scene.send(
        through(note('outer'), under(propagation, note('apart')), refuse),
        Array(12).fill(1),
      );
      expect(answers).toEqual(
        Array(12).fill(expect.stringContaining(kind === 'server' ? 'refused' : 'Set DATABASE_URL')),
      );
      expect(await kept()).toEqual(kind === 'server' ? Array(12).fill('apart') : []);
    },
  );

  it('marks rollback-only', async () => {
    const rollbackOnly = (reason) =>
      executor({ name: 'Undo', execute: (_, context) => markRollbackOnly(context, reason) });
    expect(await run(transacted(note('a'), rollbackOnly('rehearsal')))).toBe('rehearsal');
    await run(transacted({ onRollbackOnly: 'continue' }, note('b'), under('required', rollbackOnly())), note('c'));
    expect(await kept()).toEqual(['c']);
  });

  it('keeps to an isolation level and a timeout', async () => {
    const level = sqlQuery('show transaction_isolation', { into: OUT, output: 'one' });
    expect(await run(transacted({ isolation: 'serializable' }, level))).toContain("Set the stage's `isolation`");
    expect(await run({ isolation: 'serializable' }, transacted({ isolation: 'repeatable read' }, level))).toBe(
      'serializable',
    );
    expect(await run(transacted({ isolation: 'serializable', propagation: 'requires-new' }, level))).toBe(
      'serializable',
    );
    expect(await run(transacted({ timeoutMs: 30 }, note('a'), sqlQuery('select pg_sleep(0.3)')))).toContain(
      'timeout of 30 ms',
    );
    expect(await kept()).toEqual([]);
    const limit = sqlQuery('show statement_timeout', { into: OUT, output: 'one' });
    expect(
      await run(transacted({ timeoutMs: 50_000 }, ignoring(under('nested', sqlQuery('select 1 / 0')))), limit),
    ).toBe('0');
  });

  it('retries serialisation failures, with more messages than connections', async () => {
    const options = { propagation: 'requires-new', isolation: 'serializable', attempts: 200 };
    const add = step((message, context) =>
      withTransaction(message, context, options, async ({ sql }) => {
        message.set(OUT, (message.getOrNull(OUT) ?? 0) + 1);
        const { rows } = await sql.query('select n from tally');
        await sql.query('update tally set n = $1', [rows[0].n + 1]);
      }),
    );
    expect(await scene.send(through(add), Array(20).fill(1))).toEqual(Array(20).fill(1));
    expect(await scene.column('select n from tally')).toEqual([20]);
  });

  it('lets Drizzle join', async () => {
    const at = new Date('2031-02-03T04:05:06Z');
    const save = step(async (message, { sql }) => {
      const db = drizzle({ client: ormClient(sql) });
      await db.transaction((tx) => tx.insert(notes).values({ word: message.get(IN), at }));
      await db
        .transaction((tx) =>
          tx
            .insert(notes)
            .values({ word: 'undone' })
            .then(() => tx.rollback()),
        )
        .catch(() => {});
      if (message.get(IN) === 'b') message.reject('no', 'refused');
      message.set(OUT, (await db.select().from(notes))[0].at);
    });
    expect(await scene.send(through(save), ['a', 'b', 'c'])).toEqual([at.toISOString(), 'refused', at.toISOString()]);
    expect(await kept()).toEqual(['a', 'c']);
  });

  it('lets Kysely join, and refuses a stray COMMIT', async () => {
    const save = step(async (message, { sql }) => {
      const db = new Kysely({ dialect: new PostgresDialect({ pool: ormClient(sql) }) });
      const word = message.get(IN);
      const result = await db.transaction().execute((tx) => tx.insertInto('notes').values({ word }).executeTakeFirst());
      if (word === 'b') await raw`/* now */ COMMIT`.execute(db);
      message.set(OUT, Number(result.numInsertedOrUpdatedRows));
    });
    expect(await scene.send(through(save), ['a', 'b', 'c'])).toEqual([
      1,
      expect.stringContaining('COMMIT has no BEGIN'),
      1,
    ]);
    expect(await kept()).toEqual(['a', 'c']);
  });
}

describe('transactions on the embedded store', () => suite('embedded'));
describeWith('postgres', 'transactions on a server', () => suite('server'));
