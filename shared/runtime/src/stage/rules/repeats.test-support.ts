import { type AnyFlow, executor, flow, key, Rejection } from '@vetro/core';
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

    it('refuses a renamed stage that has inbox rows, until it is told what became of the old one', async () => {
      const rows = await table(database(), 'id text');
      const insert = inserting(rows);
      const save = step((message, { write }) => write(insert, message.id));
      const before = scene(database(), items().stage('old', save));
      await before.start().then(async (worker) => [await ask(worker, { id: 'x' }), await worker.stop()]);
      const later = (tested: AnyFlow) =>
        scene(database(), tested, { prefix: before.stem.slice(0, -'items'.length) }).start();

      await expect(later(items().stage('new', save))).rejects.toThrow("formerName: 'old'");
      const renamed = await later(items().stage('new', { formerName: 'old' }, save));
      expect(await ask(renamed, { id: 'x' })).toMatchObject({ status: 'duplicate' });
      const replaced = await later(items({ removedStages: ['old'] }).stage('other', save));
      expect(await ask(replaced, { id: 'y' })).toMatchObject({ status: 'created' });
      expect(await rows.column('id')).toEqual(['x', 'y']);
    });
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
