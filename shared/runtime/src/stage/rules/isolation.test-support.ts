import { writer } from '@vetro/core';
import type { Database } from '@vetro/store';
import { eventually } from '@vetro/test-servers';
import { describe, expect, it } from 'vitest';
import { ITEM, items, numberedItems, scene, table } from '../../scene.test-support.js';
import { inserting, OUT, runCounter, sendId, step } from './steps.test-support.js';

export function describeIsolation(database: () => Database): void {
  describe('isolation', () => {
    it.each([
      ['sql', "/* a comment */ SET SESSION app.mark TO 'x'"],
      ['sql', "do $$ begin set app.mark to 'x'; end $$"],
      ['sql', `select "set_config"('app.mark', 'x', false)`],
      ['sql', 'create table pg_temp.marked (n int)'],
      ['sql', 'select 1 as n into temp marked'],
      ['sql', 'prepare marked as select 1'],
      ['sql', 'declare marked cursor with hold for select 1'],
      ['read', "select set_config('app.mark', 'x', false)"],
      ['read', 'select pg_advisory_lock(8)'],
    ] as const)('leaves nothing on the connection after %s: %s', async (way, statement) => {
      const mark = step(async (_, context) => {
        const { rows } = await context[way].query(
          `select current_setting('app.mark', true) = 'x' or to_regclass('pg_temp.marked') is not null
             or exists (select from pg_locks where locktype = 'advisory' and objid = 8 and pid = pg_backend_pid()) as seen`,
        );
        await context[way].query(statement);
        context.publish(OUT, rows[0]?.seen === true);
      });
      const fleet = scene(database(), items().stage('a', { concurrency: 1 }, mark), { attempts: 1 });
      await fleet.send(numberedItems(12));
      await fleet.start();
      await eventually(() => expect(fleet.outputs()).toEqual(Array(12).fill(false)));
    });

    it.each([1, 4])('shares no local setting or temporary table, with %i transactions', async (transactions) => {
      const rows = await table(database(), "n int, tenant text default current_setting('app.tenant', true)");
      const save = step(async (message, { sql }) => {
        const { n } = message.get(ITEM);
        await sql.query('create temporary table scratch (n int) on commit drop');
        if (n % 2 === 0) await sql.query("select set_config('app.tenant', $1, true)", [`t${n}`]);
        await sql.query(`insert into ${rows.name} (n) values ($1)`, [n]);
      });
      const fleet = scene(database(), items().stage('a', { transactions }, save, sendId), { attempts: 1 });
      await fleet.send(numberedItems(12));
      await fleet.start();
      await eventually(() => expect(fleet.outputs()).toHaveLength(12));
      const tenants = await rows.column("n || coalesce(tenant, '')");
      expect(tenants.sort()).toEqual(
        numberedItems(12)
          .map(({ n }) => (n % 2 ? `${n}` : `${n}t${n}`))
          .sort(),
      );
    });

    it("keeps a message's writes, and a key's writes, in their order across writers", async () => {
      const rows = await table(database(), 'id text');
      const [first, second] = [inserting(rows), inserting(rows)];
      const save = step((message, { write }) => {
        const { n } = message.get(ITEM);
        for (const [at, one] of (n % 3 ? [first, second, first] : [second, first]).entries()) write(one, `${n}.${at}`);
      });
      const fleet = scene(database(), items().stage('a', save, sendId));
      await fleet.send(numberedItems(12, 2));
      await fleet.start();
      await eventually(() => expect(fleet.outputs()).toHaveLength(12));
      const saved = (await rows.column('id')).map(Number);
      expect(saved).toHaveLength(32);
      for (const key of [0, 1]) {
        const ofKey = saved.filter((value) => Math.floor(value) % 2 === key);
        expect(ofKey).toEqual(ofKey.toSorted((a, b) => a - b));
      }
    });

    it("lets a message read and change what its key's earlier messages have written", async () => {
      const rows = await table(database(), 'id text');
      const insert = inserting(rows);
      const count = step(async (message, { read, sql, write, publish }) => {
        const { n } = message.get(ITEM);
        publish(OUT, (await (n % 3 === 2 ? sql : read).query(`select from ${rows.name}`)).rowCount);
        write(insert, message.id);
      });
      const fleet = scene(database(), items().stage('a', count));
      await fleet.send(numberedItems(9, 1));
      await fleet.start();
      await eventually(() => expect(fleet.outputs()).toEqual([0, 1, 2, 3, 4, 5, 6, 7, 8]));
    });

    it("executes nobody again when a neighbour's row is refused", async () => {
      const rows = await table(database(), 'id text, n int check (n <> 5)');
      const numbers = inserting(rows, 'n', 'int');
      const { count, most } = runCounter();
      const save = step(async (message, { sql, write }) => {
        count(message);
        const { n } = message.get(ITEM);
        if (n % 2) await sql.query(`insert into ${rows.name} (id) values ($1)`, [message.id]);
        write(numbers, n);
      });
      const fleet = scene(database(), items().stage('a', save, sendId), { attempts: 1 });
      await fleet.send(numberedItems(12));
      await fleet.start();
      await eventually(() => expect([fleet.outputs().length, fleet.outputs('dead').length]).toEqual([11, 1]));
      expect([most(), await rows.column('id').then((ids) => ids.includes('i5'))]).toEqual([1, false]);
    });

    it("undoes a message's earlier rows when a later writer fails it", async () => {
      const rows = await table(database(), 'id text');
      const insert = inserting(rows);
      const picky = writer('picky', async (ids: string[], { fail }) => {
        if (ids.includes('i1')) fail(ids.indexOf('i1'), new Error('not this one'));
      });
      const save = step((message, { write }) => [insert, picky].map((one) => write(one, message.id)));
      const fleet = scene(database(), items().stage('a', save), { attempts: 1 });
      await fleet.send(numberedItems(3));
      await fleet.start();
      await eventually(async () =>
        expect(await fleet.failures()).toMatchObject([{ id: 'i1', reason: 'not this one' }]),
      );
      await eventually(async () => expect(await rows.column('id')).toEqual(['i0', 'i2']));
    });
  });
}
