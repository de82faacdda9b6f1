import { randomUUID } from 'node:crypto';
import { type AnyFlow, type Context, executor, flow, key, type Message, Outage, Rejection } from '@vetro/core';
import { type Database, listFailures } from '@vetro/store';
import { eventually } from '@vetro/test-servers';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { replayFailures } from '../../operations/replay.js';
import { ITEM, items, scene, table } from '../../scene.test-support.js';
import { ask, inserting, OTHER, OUT, runCounter, sendId, step } from './steps.test-support.js';

export function describeRepeats(database: () => Database): void {
  const statuses = async ({ stem }: { stem: string }) =>
    (await listFailures(database(), stem, { status: 'any' }, 100)).reverse().map((one) => `${one.stage} ${one.status}`);

  describe('repeats', () => {
    it.each(['passes', 'rejects', 'throws'])('is a duplicate, also after a restart, if it now %s', async (second) => {
      const insert = inserting(await table(database(), 'id text'));
      const { count } = runCounter();
      const decide = step((message, { write, publish }) => {
        if (count(message) === 1) return write(insert, message.id);
        if (second !== 'passes') throw second === 'rejects' ? new Rejection('taken', 'taken') : new Error('taken');
        publish(OTHER, 'waitlist');
      });
      const fleet = scene(
        database(),
        items()
          .stage('a', decide)
          .stage(
            'b',
            step(() => {}),
          ),
      );
      const first = await fleet.start();
      const outcomes = [await ask(first, { id: 'x' }), await ask(first, { id: 'x' })];
      await first.stop();
      outcomes.push(await ask(await fleet.start(), { id: 'x' }));
      expect(outcomes.map(({ status }) => status)).toEqual(['created', 'duplicate', 'duplicate']);
      expect([await fleet.failures(), fleet.outputs('other')]).toEqual([[], []]);
    });

    it('is not executed by a later stage that has committed it, once an earlier one has recognised it', async () => {
      const insert = inserting(await table(database(), 'id text'));
      const { runs, count } = runCounter();
      const save = (name: string) => step((_, { write }) => write(insert, `${name} ${count({ id: name })}`));
      const worker = await scene(database(), items().stage('a', save('a')).stage('b', save('b'))).start();
      await ask(worker, { id: 'x' });
      expect(await ask(worker, { id: 'x' })).toMatchObject({ status: 'duplicate' });
      expect(runs.b).toBe(1);
    });

    it('waits for Postgres rather than take a repeat for new, if a worker has never seen the inbox', async () => {
      const insert = inserting(await table(database(), 'id text'));
      const { count } = runCounter();
      const saveFirstTime = step((message, { write }) => count(message) === 1 && write(insert, message.id));
      const fleet = scene(database(), items().stage('a', saveFirstTime));
      await fleet.start().then(async (worker) => [await ask(worker, { id: 'x' }), await worker.stop()]);
      let refusals = 6;
      const query: Database['query'] = (text, values, options) =>
        text.includes('as uses') && refusals-- > 0
          ? Promise.reject(new Outage('no answer'))
          : database().query(text, values, options);
      const worker = await fleet.start({ database: Object.create(database(), { query: { value: query } }) });
      expect(await ask(worker, { id: 'x' })).toMatchObject({ status: 'duplicate' });
    });

    it('runs `afterwards` once for an id, though no stage saves anything', async () => {
      const fleet = scene(
        database(),
        items()
          .stage(
            'a',
            step(() => {}),
          )
          .afterwards([ITEM])
          .stage('b', sendId),
      );
      const worker = await fleet.start();
      const outcomes = [await ask(worker, { id: 'x' }), await ask(worker, { id: 'x' }), await ask(worker, { id: 'y' })];
      await eventually(() => expect(fleet.outputs()).toEqual(['x', 'y']));
      expect(outcomes.map(({ status }) => status)).toEqual(['created', 'duplicate', 'created']);
    });

    it('takes identical bytes for a repeat, and names the stage of a conflict', async () => {
      let stamps = 0;
      const STAMPED = key(
        'stamped',
        z.object({ id: z.string(), n: z.number(), at: z.number().default(() => ++stamps) }),
      );
      const insert = inserting(await table(database(), 'id text'));
      const save = executor({ name: 'Save', execute: (message, { write }) => write(insert, message.id) });
      const fleet = scene(database(), flow('stamps', { input: STAMPED, id: ({ id }) => id }).stage('ledger', save));
      const worker = await fleet.start();
      await ask(worker, { id: 'x', n: 1 });
      expect(await ask(worker, { id: 'x', n: 1 })).toMatchObject({ status: 'duplicate' });
      expect(await ask(worker, { id: 'x', n: 2 })).toMatchObject({
        status: 'conflict',
        reason: expect.stringContaining("'ledger'"),
      });
    });

    it.each([false, true])(
      'refuses a renamed stage with inbox rows, until told of it (upgraded: %s)',
      async (isUpgraded) => {
        const rows = await table(database(), 'id text');
        const insert = inserting(rows);
        const save = step((message, { write }) => write(insert, message.id));
        const before = scene(database(), items().stage('old', save));
        await before.start().then(async (worker) => [await ask(worker, { id: 'x' }), await worker.stop()]);
        const later = (tested: AnyFlow) =>
          scene(database(), tested, { prefix: before.stem.slice(0, -'items'.length) }).start();

        if (isUpgraded) {
          // The first release left inbox rows, but no list of stages.
          await database().query('delete from vetro.inbox_stages where flow = $1', [before.stem]);
          await (await later(items().stage('old', save))).stop();
        }
        await expect(later(items().stage('new', save))).rejects.toThrow("formerName: 'old'");
        const renamed = await later(items().stage('new', { formerName: 'old' }, save));
        expect(await ask(renamed, { id: 'x' })).toMatchObject({ status: 'duplicate' });
        const replaced = await later(items({ removedStages: ['old'] }).stage('other', save));
        expect(await ask(replaced, { id: 'y' })).toMatchObject({ status: 'created' });
        expect(await rows.column('id')).toEqual(['x', 'y']);
      },
    );
  });

  describe('replays', () => {
    const FOUND = key('found', z.number());

    async function rejectedLater(once: boolean) {
      const rows = await table(database(), 'id text');
      const world = { found: 0, keys: new Set<string>() };
      const enrich = executor({
        name: 'Enrich',
        needs: [ITEM],
        gives: [FOUND],
        publishes: [OTHER],
        once,
        async execute(message, { sql, publish, idempotencyKey }) {
          world.keys.add(idempotencyKey);
          await sql.query(`insert into ${rows.name} (id) values ($1)`, [message.id]);
          publish(OTHER, 'audited');
          message.set(FOUND, world.found);
        },
      });
      const place = executor({
        name: 'Place',
        needs: [ITEM, FOUND],
        publishes: [OUT],
        execute(message, { publish }) {
          const both = [message.get(FOUND), message.get(ITEM).n];
          return both.some(Boolean) ? publish(OUT, both) : message.reject('unknown', 'unknown');
        },
      });
      const fleet = scene(database(), items().stage('a', enrich).stage('b', place));
      await ask(await fleet.start(), { id: 'x' });
      return { fleet, rows, world };
    }

    it.each([
      { once: false, edited: undefined, output: [7, 0] },
      { once: false, edited: '{"id":"x","n":1}', output: [7, 1] },
      { once: true, edited: '{"id":"x","n":1}', output: [0, 1] },
    ])('repeats no effect of a committed stage: %o', async ({ once, edited, output }) => {
      const { fleet, rows, world } = await rejectedLater(once);
      world.found = 7;
      await replayFailures(database(), fleet.stem, {}, 1, edited ? Buffer.from(edited) : undefined);
      await eventually(() => expect(fleet.outputs()).toEqual([output]));
      expect(await statuses(fleet)).toEqual(['b resolved']);
      expect([await rows.column('id'), fleet.outputs('other'), world.keys.size]).toEqual([['x'], ['audited'], 1]);
    });

    type MakeId = (name: string, context: Context, message: Message) => Promise<unknown>;
    const first = async ({ sql }: Context, text: string) => Object.values((await sql.query(text)).rows[0] ?? {})[0];
    const returning: MakeId = (name, context) => first(context, `insert into ${name} default values returning id`);

    it.each<[string, MakeId]>([
      ['returning', returning],
      [
        'a select of the new row',
        async (name, context) => {
          await context.sql.query(`insert into ${name} default values`);
          return first(context, `select max(id) from ${name}`);
        },
      ],
      ['a function that writes', (name, context) => first(context, `select ${name}_add()`)],
      [
        'a locked counter',
        async (name, context) => {
          const next = (await context.sql.query(`select from ${name} for update`)).rowCount + 1;
          await context.sql.query(`insert into ${name} (id) values ($1)`, [next]);
          return next;
        },
      ],
      [
        'randomUUID',
        async (name, { write }) => {
          const id = randomUUID();
          write(inserting({ name }), id);
          return id;
        },
      ],
      [
        'a part of the message',
        async (name, context, message) => {
          let id: unknown;
          const inPart = step(async (part, inner) => {
            id = await returning(name, inner, part);
          });
          await context.run([inPart], message.copy({ id: 'part' }));
          return id;
        },
      ],
    ])('goes on with the id of the saved row, and a fresh lookup, for an id from %s', async (way, makeId) => {
      const rows = await table(database(), 'id text default clock_timestamp()');
      await database().query(
        `create function ${rows.name}_add() returns text language sql as 'insert into ${rows.name} default values returning id'`,
      );
      const ROW = key('row', z.string());
      let found = 0;
      const save = executor({
        name: 'Save',
        gives: [ROW],
        async execute(message, context) {
          const id = String(await makeId(rows.name, context, message));
          message.set(ROW, id);
          if (way === 'returning') message.setHeader('row', id);
        },
      });
      const look = executor({ name: 'Look', gives: [FOUND], execute: (message) => message.set(FOUND, found) });
      const place = step((message: Message, { publish }) => {
        if (message.get(FOUND) === 0) return message.reject('unknown', 'unknown');
        for (const id of [message.get(ROW), message.headers.row ?? message.get(ROW)]) publish(OUT, id);
      });
      const fleet = scene(database(), items().stage('a', save, look).stage('b', place));
      await ask(await fleet.start(), { id: 'x' });
      found = 7;
      await replayFailures(database(), fleet.stem, {}, 1);
      const saved = await rows.column('id');
      await eventually(() => expect(fleet.outputs()).toEqual([...saved, ...saved]));
    });

    it('leaves a failure open if its replay ends before the stage that failed', async () => {
      let isFiltered = false;
      const filter = step((message) => isFiltered && message.stop());
      const refuse = step((message) => message.reject('no', 'no'));
      const fleet = scene(database(), items().stage('a', filter).stage('b', refuse));
      await ask(await fleet.start(), { id: 'x' });
      isFiltered = true;
      expect(await replayFailures(database(), fleet.stem, {}, 1)).toMatchObject([{ status: 'replayed' }]);
      await eventually(async () => expect(await statuses(fleet)).toEqual(['b open']));
    });

    it('does not resolve a dead letter after the answer when the request is sent again', async () => {
      const broken = step(() => Promise.reject(new Error('down')));
      const tested = items()
        .stage(
          'a',
          step(() => {}),
        )
        .afterwards([ITEM])
        .stage('b', broken);
      const fleet = scene(database(), tested, { attempts: 1 });
      const worker = await fleet.start();
      await ask(worker, { id: 'x' });
      await eventually(() => expect(fleet.outputs('dead')).toHaveLength(1));
      await ask(worker, { id: 'x' });
      expect(await statuses(fleet)).toEqual(['b open']);
    });
  });
}
