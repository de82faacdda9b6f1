import { lookup, Outage, Rejection, withHealthCheck, writer } from '@vetro/core';
import { type Database, requestDeadLetter } from '@vetro/store';
import { eventually } from '@vetro/test-servers';
import { describe, expect, it } from 'vitest';
import { readStatus } from '../../operations/status.js';
import { ITEM, items, numberedItems, scene } from '../../scene.test-support.js';
import { runCounter, sendId, step } from './steps.test-support.js';

function refuse(): never {
  throw new Error('do not touch');
}

export function oddThings(): unknown[] {
  const circular: Record<string, unknown> = {};
  circular.cause = circular;
  const revoked = Proxy.revocable({}, {});
  revoked.revoke();
  return [
    undefined,
    null,
    Symbol('odd'),
    10n,
    circular,
    Object.create(null),
    revoked.proxy,
    Object.assign(new Error(), { message: ['too short'], name: {} }),
    Object.defineProperties(new Error(), { stack: { get: refuse }, message: { get: refuse }, code: { get: refuse } }),
    Object.assign(new Error('looks like Postgres'), { code: '57P01', severity: 'FATAL' }),
    Object.assign(new Error('looks like the network'), { code: 'ECONNREFUSED' }),
    new Error(`\0 \ud800 \u{1f4a5} \u4e00 ${'x'.repeat(100_000)}`),
    new Rejection(Object.create(null), 'odd code', { fields: 'none' as never }),
    new Rejection('odd', 'odd fields', { fields: [null, { path: 1n, message: circular }] as never }),
  ];
}

export function describeOutages(database: () => Database): void {
  describe('what can stop a stage', () => {
    it.each(['executor', 'writer'])('fails only the message whose %s throws something odd', async (thrower) => {
      const things = oddThings();
      const throwFor = (n: number) => {
        if (n < things.length) throw things[n];
      };
      const picky = writer('picky', async (list: number[]) => list.forEach(throwFor));
      const odd = step((message, { write }) =>
        thrower === 'writer' ? write(picky, message.get(ITEM).n) : throwFor(message.get(ITEM).n),
      );
      const fleet = scene(database(), items().stage('a', odd, sendId), { attempts: 2 });
      await fleet.send(numberedItems(things.length + 1));
      const worker = await fleet.start();
      await eventually(async () => expect(await fleet.failures()).toHaveLength(things.length));
      await eventually(() => expect(fleet.outputs()).toEqual([`i${things.length}`]));
      expect(worker.problem).toBeUndefined();
    });

    it('waits on a health check, and executes once more when it passes', async () => {
      const server = { isUp: false, checks: 0 };
      const check = { subject: 'the server', run: async () => ++server.checks && (server.isUp || refuse()) };
      const { count, runs } = runCounter();
      const call = step((message) => {
        count(message);
        if (!server.isUp) throw new Error('wrapped', { cause: withHealthCheck(new Outage('gone'), check) });
      });
      const fleet = scene(database(), items().stage('a', call, sendId), { attempts: 1 });
      await fleet.send(numberedItems(2));
      await fleet.start();
      await eventually(() => server.checks >= 4);
      server.isUp = true;
      await eventually(() => expect(fleet.outputs()).toHaveLength(2));
      expect(runs).toEqual({ i0: 2, i1: 2 });
    });

    it('spends attempts on a lost connection to a server that is healthy', async () => {
      const lost = () => withHealthCheck(new Outage('lost'), { subject: 'the server', run: async () => {} });
      const call = step((message) => message.id === 'i0' && message.fail(lost()));
      const fleet = scene(database(), items().stage('a', call, sendId));
      await fleet.send(numberedItems(2));
      await fleet.start();
      await eventually(async () => expect(await fleet.failures()).toMatchObject([{ id: 'i0', attempts: 3 }]));
      expect(fleet.outputs()).toEqual(['i1']);
    });

    it.each(['executor', 'writer'])('names a message whose %s keeps throwing Outage, and goes on', async (thrower) => {
      const throwFor = (id: string) => {
        if (id === 'i0') throw new Outage('its own server is down');
      };
      const picky = writer('picky', async (ids: string[]) => ids.forEach(throwFor));
      const call = step((message, { write }) =>
        thrower === 'writer' ? write(picky, message.id) : throwFor(message.id),
      );
      const tested = items().stage('a', { concurrency: 1 }, call, sendId);
      const fleet = scene(database(), tested);
      await fleet.send(numberedItems(21, 20));
      await fleet.start();
      const connections = { database: database(), transport: fleet.transport };
      const stuck = async () => (await readStatus(tested.definition, connections, fleet.tuning))[0]?.stuck;
      await eventually(async () =>
        expect(await stuck()).toMatchObject([{ id: 'i0', reason: 'its own server is down' }]),
      );
      await eventually(() => expect(fleet.outputs()).toHaveLength(19));
      expect(fleet.outputs()).not.toContain('i20');

      await requestDeadLetter(database(), fleet.stem, 'a', 'i0');
      await eventually(async () => expect(await fleet.failures()).toMatchObject([{ id: 'i0', code: 'stuck' }]));
      await eventually(() => expect(fleet.outputs().at(-1)).toBe('i20'));
    });

    it('gets past more stuck messages than it has prefetched', async () => {
      const call = step(async (message) => message.get(ITEM).n < 130 && message.fail(new Outage('down')));
      const fleet = scene(database(), items().stage('a', call, sendId));
      await fleet.send(numberedItems(131));
      await fleet.start();
      await eventually(() => expect(fleet.outputs()).toEqual(['i130']));
    });

    it('fails only the message whose id breaks a shared lookup', async () => {
      const load = async (ids: number[]) => new Map(ids.map((n) => [n, n === 3 ? refuse() : n]));
      const numbers = lookup('numbers', { load });
      const find = step((message, context) => context.lookup(numbers, message.get(ITEM).n));
      const fleet = scene(database(), items().stage('a', find, sendId), { attempts: 1 });
      await fleet.send(numberedItems(10));
      await fleet.start();
      await eventually(() => expect([fleet.outputs().length, fleet.outputs('dead').length]).toEqual([9, 1]));
    });

    it('acknowledges a message whose onSettled callback never returns', async () => {
      const hang = step((_, { onSettled }) => onSettled(() => new Promise(() => {})));
      const fleet = scene(database(), items().stage('a', hang), { timeoutMs: 200 });
      await fleet.send(numberedItems(1));
      await fleet.start();
      await eventually(() => expect(fleet.transport.messages(`${fleet.stem}.incoming`)).toEqual([]));
    });
  });
}
