import { type Database, outboxDepth } from '@vetro/store';
import { eventually } from '@vetro/test-servers';
import { type Outgoing, PublishError, type PublishFailure, type Transport } from '@vetro/transport';
import { describe, expect, it } from 'vitest';
import { replayFailures } from '../../operations/replay.js';
import { ITEM, items, numberedItems, scene } from '../../scene.test-support.js';
import { OTHER, OUT, pause, sendId, step } from './steps.test-support.js';

/** Makes the fleet's broker fail the messages for which `failureOf` gives a failure. */
function failing({ transport }: { transport: Transport }, failureOf: (message: Outgoing) => PublishFailure | false) {
  const publish = transport.publish.bind(transport);
  const seen = { failures: 0 };
  transport.publish = async (messages) => {
    const failures = new Map(messages.map((one) => [one, failureOf(one)] as const).filter(([, failure]) => failure));
    await publish(messages.filter((one) => !failures.has(one)));
    seen.failures += failures.size;
    if (failures.size > 0) throw new PublishError('not all were confirmed', failures as never);
  };
  return seen;
}

const FULL = { reason: 'full', isPermanent: false };
const INVALID = { reason: 'invalid record', isPermanent: true };

export function describePublishing(database: () => Database): void {
  describe('publishing', () => {
    it('holds up no other queue, outbox row or retry for a blocked queue, and repeats nothing', async () => {
      const both = step(
        (message, { publish }) => {
          if (message.id === 'i2' && message.attempt === 1) throw new Error('flaky');
          publish(OUT, message.id);
          if (message.id === 'i0') publish(OTHER, message.id);
        },
        { once: true },
      );
      const fleet = scene(database(), items().stage('a', both));
      let isFull = true;
      const seen = failing(fleet, ({ queue }) => isFull && queue.endsWith('.other') && FULL);
      await fleet.send(numberedItems(3));
      await fleet.start();
      await eventually(() => expect([seen.failures > 3, fleet.outputs()]).toEqual([true, ['i0', 'i1', 'i2']]));
      await eventually(async () => expect(await outboxDepth(database(), fleet.stem)).toMatchObject([{ unsent: 1 }]));
      expect(fleet.transport.messages(`${fleet.stem}.incoming`)).toHaveLength(1);
      isFull = false;
      await eventually(() => expect(fleet.transport.isIdle()).toBe(true));
      expect([fleet.outputs(), fleet.outputs('other')]).toEqual([['i0', 'i1', 'i2'], ['i0']]);
    });

    it.each(['out', 'stage.b'])('stores a message that %s refuses for good, and sends it on a replay', async (name) => {
      let runs = 0;
      const fleet = scene(
        database(),
        items()
          .stage(
            'a',
            step(() => runs++),
          )
          .stage('b', sendId),
      );
      let refuses = true;
      failing(fleet, ({ queue, body }) => refuses && queue.endsWith(name) && body.includes('"i3"') && INVALID);
      await fleet.send(numberedItems(8));
      await Promise.all([fleet.start({ stages: ['a'] }), fleet.start({ stages: ['b'] })]);
      await eventually(() => expect(fleet.outputs('dead')).toMatchObject([{ id: 'i3', code: 'refused' }]));
      await eventually(() => expect(fleet.outputs()).toHaveLength(7));
      await expect(replayFailures(database(), fleet.stem, {}, 1, Buffer.from('{}'))).rejects.toThrow('not edited');
      refuses = false;
      await replayFailures(database(), fleet.stem, {}, 1);
      await eventually(() => expect([fleet.outputs().at(-1), fleet.outputs().length, runs]).toEqual(['i3', 8, 8]));
    });

    it("keeps a later stage's output behind an earlier stage's on the same queue, under another id", async () => {
      const saying = (word: string) => step((_, { publish }) => publish(OUT, word));
      const fleet = scene(database(), items().stage('a', saying('accepted')).stage('b', saying('shipped')));
      let failuresLeft = 2;
      failing(fleet, ({ body }) => body.includes('accepted') && failuresLeft-- > 0 && FULL);
      await fleet.send([{ id: 'x' }]);
      await fleet.start();
      await eventually(() => expect(fleet.outputs()).toEqual(['accepted', 'shipped']));
      expect(fleet.transport.messages(`${fleet.stem}.out`).map(({ id }) => id)).toEqual(['x', 'x~2']);
    });

    it('numbers outputs that have no id, and fails two different ones under a given id', async () => {
      const twice = step((message, { publish }) => {
        for (const line of ['tea', 'jam']) publish(OUT, line, message.get(ITEM).n ? { id: 'same' } : undefined);
      });
      const fleet = scene(database(), items().stage('a', twice));
      await fleet.send(numberedItems(2));
      await fleet.start();
      await eventually(() => expect(fleet.outputs('dead')).toMatchObject([{ id: 'i1', code: 'duplicate_output_id' }]));
      expect(fleet.transport.messages(`${fleet.stem}.out`).map(({ id }) => id)).toEqual(['i0', 'i0~2']);
    });

    it('fails a message whose executor publishes after it has returned', async () => {
      const thrown: string[] = [];
      const forgetful = step((_, { publish }) => {
        void Promise.resolve()
          .then(() => publish(OUT, 'late'))
          .catch(({ message }) => thrown.push(message));
      });
      const fleet = scene(database(), items().stage('a', forgetful), { attempts: 1 });
      await fleet.send([{ id: 'x' }]);
      await fleet.start();
      const reason = expect.stringContaining('Step called `publish` after it had returned');
      await eventually(async () => expect(await fleet.failures()).toMatchObject([{ reason }]));
      expect(thrown).toEqual([reason]);
    });
  });

  describe('stopping', () => {
    it.each([
      ['a pack', [['a'], ['b']]],
      ['messages that were handed over in memory', [['a', 'b']]],
    ])('starts nothing more, and executes nothing twice, for %s', async (_, placement) => {
      const runs: string[] = [];
      let release = (): void => {};
      const held = new Promise<void>((resolve) => (release = resolve));
      const first = step((message) => void runs.push(`a ${message.id}`));
      const second = step((message) => runs.push(`b ${message.id}`) && message.id === 'i2' && held);
      const fleet = scene(database(), items().stage('a', first).stage('b', { concurrency: 1 }, second, sendId));
      await fleet.send(numberedItems(6, 1));
      const workers = await Promise.all(placement.map((stages) => fleet.start({ stages })));
      await eventually(() => runs.includes('b i2'));
      const stopping = Promise.all(workers.map((worker) => worker.stop()));
      await eventually(() => workers.at(-1)?.group.stages.at(-1)?.worker.isStopping);
      release();
      await stopping;
      expect(fleet.outputs()).toEqual(['i0', 'i1', 'i2']);

      await Promise.all(placement.map((stages) => fleet.start({ stages })));
      await eventually(() => expect(fleet.outputs()).toEqual(['i0', 'i1', 'i2', 'i3', 'i4', 'i5']));
      expect([runs.length, new Set(runs).size]).toEqual([12, 12]);
    });

    it('does not execute a finished part again when the rest goes on by a queue', async () => {
      const runs: string[] = [];
      let release = (): void => {};
      const held = new Promise<void>((resolve) => (release = resolve));
      const cut = step(async (message, { emit }) => {
        for (const id of ['x/0', 'x/1']) await emit(message.copy({ id }));
        message.stop();
      });
      const fleet = scene(
        database(),
        items()
          .stage('a', cut)
          .stage(
            'b',
            step(({ id }) => runs.push(id) && held),
            sendId,
          ),
      );
      await fleet.send([{ id: 'x' }]);
      const together = await fleet.start();
      await eventually(() => runs.length > 0);
      const stopping = together.stop();
      await eventually(() => together.group.stages.at(-1)?.worker.isStopping);
      release();
      await stopping;

      await Promise.all([fleet.start({ stages: ['a'] }), fleet.start({ stages: ['b'] })]);
      await eventually(() => expect(fleet.outputs()).toContain('x/1'));
      expect(runs).toEqual(['x/0', 'x/1']);
    });

    it.each([true, false])('runs a job once that outlasts its delivery (it saves: %s)', async (once) => {
      let runs = 0;
      const slow = step(
        async () => {
          runs++;
          fleet.transport.revoke();
          await pause(50);
        },
        { once },
      );
      const fleet = scene(database(), items().stage('a', slow).stage('b', sendId));
      await fleet.send([{ id: 'x' }]);
      await fleet.start();
      await eventually(() => expect([fleet.outputs()[0], fleet.transport.isIdle()]).toEqual(['x', true]));
      expect(runs).toBe(1);
    });
  });
}
