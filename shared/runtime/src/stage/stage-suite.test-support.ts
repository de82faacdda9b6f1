import { gzipSync } from 'node:zlib';
import { bodyText, destination, encodePack, executor, flow, key, lookup, Outage, Rejection, writer } from '@vetro/core';
import { type Database, readFailures } from '@vetro/store';
import { eventually } from '@vetro/test-servers';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { replayFailures } from '../operations/replay.js';
import { ITEM, items, numberedItems, scene, table } from '../scene.test-support.js';

const OUT = destination('out');
const send = executor({
  name: 'Send',
  needs: [ITEM],
  publishes: [OUT],
  execute: (_, { publish }) => publish(OUT, ITEM),
});
const step = (execute: Parameters<typeof executor<'item'>>[0]['execute']) =>
  executor({ name: 'Step', needs: [ITEM], execute });
const pause = (delayMs: number) => new Promise((resolve) => setTimeout(resolve, delayMs));
const ids = (list: { id: string }[]): string[] => list.map(({ id }) => id).sort();

/** What the stage worker promises, on either database. */
export function describeStageWorker(database: () => Database): void {
  describe('failure', () => {
    it('rejects each bad body alone, keeping its bytes', async () => {
      const fleet = scene(database(), items().stage('a', send), { maxMessageBytes: 400, maxDepth: 5 });
      const bad = [
        '{"id":',
        '',
        Buffer.from([0xff, 0, 0x1e]),
        `"${'x'.repeat(400)}"`,
        '[[[[[[1]]]]]]',
        '{"id":5}',
        '{"id":"a\\u0000"}',
        '{"id":"\\ud800"}',
      ];
      await fleet.sendRaw('incoming', '{"id":"first"}', ...bad, '\ufeff{"id":"last"}\r\n');
      await fleet.start();
      await eventually(() => expect(fleet.outputs('rejected')).toHaveLength(bad.length));
      await eventually(() => expect(ids(fleet.outputs())).toEqual(['first', 'last']));
      const stored = await readFailures(database(), fleet.stem, {}, 100);
      const codeOf = (body: string | Buffer) => stored.find(({ original }) => original.equals(Buffer.from(body)))?.code;
      expect(bad.map(codeOf)).toEqual([
        'unreadable',
        'unreadable',
        'unreadable',
        'too_large',
        'too_large',
        'invalid',
        'invalid',
        'invalid',
      ]);
    });

    it('retries a fault while others flow, then stores a dead letter that replays once at its stage', async () => {
      const seen: string[] = [];
      let mended = false;
      const first = step((message) => void seen.push(`a ${message.id}`));
      const flaky = step((message) => {
        if (message.id === 'i0') seen.push(`b ${message.attempt}`);
        if (message.id === 'i0' && !mended) message.fail(new Error('boom \0'));
      });
      const fleet = scene(database(), items().stage('a', first).stage('b', flaky, send));
      await fleet.start();
      await fleet.send(numberedItems(2, 1));
      await eventually(() =>
        expect(fleet.outputs('dead')).toMatchObject([{ id: 'i0', stage: 'b', code: 'fault', attempts: 3 }]),
      );
      expect(ids(fleet.outputs())).toEqual(['i1']);
      mended = true;
      const replays = await Promise.all([1, 2].map(() => replayFailures(database(), fleet.stem, {}, 10)));
      expect(replays.flat()).toHaveLength(1);
      await eventually(() => expect(fleet.outputs().at(-1)).toEqual({ id: 'i0', key: 'k0', n: 0 }));
      expect(seen).toEqual(['a i0', 'a i1', 'b 1', 'b 2', 'b 3', 'b 1']);
    });

    it('replays a rejection from the entrance, as it came or edited', async () => {
      const positive = step((message) => message.get(ITEM).n > 0 || message.reject('zero', 'n is zero'));
      const fleet = scene(database(), items().stage('a', positive, send));
      await fleet.start();
      await fleet.send([{ id: 'é' }]);
      await eventually(() => expect(fleet.outputs('rejected')).toHaveLength(1));
      await replayFailures(database(), fleet.stem, {}, 1);
      await eventually(() => expect(fleet.outputs('rejected')).toHaveLength(2));
      expect(await fleet.failures()).toMatchObject([{ id: 'é', code: 'zero' }]);
      await replayFailures(database(), fleet.stem, {}, 1, Buffer.from('{"id":"é","n":1}'));
      await eventually(() => expect(fleet.outputs()).toEqual([{ id: 'é', n: 1 }]));
    });

    it('pauses in an outage, spends no attempt and keeps order', async () => {
      let calls = 0;
      let down = true;
      const call = step(async (message) => {
        calls++;
        if (down) throw new Outage('the API is down');
        if (message.attempt > 1) throw new Rejection('spent', 'an attempt was spent');
      });
      const fleet = scene(database(), items().stage('a', call, send), { attempts: 1 });
      const worker = await fleet.start();
      await fleet.send(numberedItems(6, 2));
      await eventually(() => expect(calls).toBeGreaterThan(5));
      expect(worker.problem).toBe('a: the API is down');
      down = false;
      await eventually(() => expect(fleet.outputs()).toHaveLength(6));
      expect(
        fleet
          .outputs()
          .filter(({ key }) => key === 'k0')
          .map(({ n }) => n),
      ).toEqual([0, 2, 4]);
      expect(worker.problem).toBeUndefined();
    });

    it('ends a hung executor at its deadline, and undoes its statements but not those of others', async () => {
      const rows = await table(database(), 'id text');
      let aborted = false;
      const hang = step(async (message, { sql, signal }) => {
        await sql.query(`insert into ${rows.name} (id) values ($1)`, [message.id]);
        if (message.id !== 'i1') return;
        signal.addEventListener('abort', () => (aborted = true));
        await new Promise(() => {});
      });
      const fleet = scene(database(), items().stage('a', { timeoutMs: 1500, retry: { attempts: 1 } }, hang));
      await fleet.send(numberedItems(3));
      await fleet.start();
      await eventually(async () =>
        expect(await fleet.failures()).toMatchObject([{ id: 'i1', reason: expect.stringContaining('deadline') }]),
      );
      await eventually(async () => expect((await rows.column('id')).sort()).toEqual(['i0', 'i2']));
      expect(aborted).toBe(true);
    });

    it('stores a reason that Postgres would not take, and the longest id, which does not compress', async () => {
      const id = Array.from({ length: 600 }, () => String.fromCharCode(0x4e00 + Math.random() * 0x5000)).join('');
      const guarded = executor({
        ...step((message) => message.get(ITEM).n === 1 && message.reject('odd', 'a\0b\ud800')),
        once: true,
      });
      const fleet = scene(database(), items().stage('a', guarded, send), { maxIdLength: 600 });
      await fleet.send([{ id, n: 1 }]);
      await fleet.start();
      await eventually(async () =>
        expect(await fleet.failures()).toMatchObject([{ id, reason: expect.stringMatching(/^a.+b.+$/) }]),
      );
      await fleet.send([{ id, n: 2 }]);
      await eventually(() => expect(ids(fleet.outputs())).toEqual([id]));
    });

    it('ends a hung writer at its deadline, and saves the rows of others', async () => {
      const rows = await table(database(), 'n int');
      const numbers = writer('numbers', async (list: number[], { sql }) => {
        await sql.query(`insert into ${rows.name} (n) select unnest($1::int[])`, [list]);
        if (list.includes(1)) await new Promise(() => {});
      });
      const save = step((message, { write }) => write(numbers, message.get(ITEM).n));
      const fleet = scene(database(), items().stage('a', save), { attempts: 1, timeoutMs: 1000 });
      await fleet.send(numberedItems(2));
      await fleet.start();
      await eventually(async () =>
        expect(await fleet.failures()).toMatchObject([
          { id: 'i1', reason: expect.stringContaining("Writer 'numbers'") },
        ]),
      );
      expect(await rows.column('n')).toEqual([0]);
    });

    it('rejects an output that its queue would not take, before the commit', async () => {
      const rows = await table(database(), 'id text');
      const big = executor({
        name: 'Big',
        publishes: [OUT],
        async execute(message, { sql, publish }) {
          await sql.query(`insert into ${rows.name} (id) values ($1)`, [message.id]);
          publish(OUT, message.id === 'i0' ? 'x'.repeat(6000) : 'small');
        },
      });
      const fleet = scene(database(), items().stage('a', big));
      fleet.transport.shape = async () => ({ maxBodyBytes: 5000, partitionOf: () => 0 });
      await fleet.send(numberedItems(2));
      await fleet.start();
      await eventually(async () => expect(await fleet.failures()).toMatchObject([{ id: 'i0', code: 'too_large' }]));
      await eventually(() => expect(fleet.outputs()).toEqual(['small']));
      expect(await rows.column('id')).toEqual(['i1']);
    });

    it('sets a message aside that keeps killing its worker, and lets its batch-mates through', async () => {
      let crash = (): void => {};
      let mended = false;
      const deadly = step((message) => (message.id === 'i2' && !mended ? new Promise(() => crash()) : undefined));
      const fleet = scene(database(), items().stage('a', deadly, send));
      await fleet.send(numberedItems(5));
      let crashes = 0;
      for (; fleet.outputs('dead').length === 0; crashes++) {
        // A dead process neither acknowledges nor tidies up.
        let dead = false;
        crash = () => (dead = true);
        const mortal = {
          ...database(),
          query: (...query: Parameters<Database['query']>) =>
            dead ? Promise.reject(new Outage('dead')) : database().query(...query),
        };
        const worker = await fleet.start({ database: mortal as Database });
        await eventually(() =>
          expect(dead || (fleet.outputs('dead').length > 0 && fleet.transport.isIdle())).toBe(true),
        );
        worker.group.abort();
        await worker.stop();
      }
      expect(fleet.outputs('dead')).toMatchObject([{ id: 'i2', code: 'crashed' }]);
      expect(new Set(ids(fleet.outputs()))).toEqual(new Set(['i0', 'i1', 'i3', 'i4']));
      expect(crashes).toBe(6);

      // Once replayed it starts afresh, even if some other crash brings it back.
      mended = true;
      await replayFailures(database(), fleet.stem, {}, 1);
      await fleet.start();
      await eventually(() =>
        expect([ids(fleet.outputs()).includes('i2'), fleet.transport.isIdle()]).toEqual([true, true]),
      );
      const sent = fleet.outputs().length;
      fleet.transport.redeliver(`${fleet.stem}.stage.a`);
      await eventually(() => expect(fleet.outputs()).toHaveLength(sent + 1));
      expect(await fleet.failures()).toEqual([]);
    });
  });

  it('works on no more bytes at once than it has room for, however many it was sent', async () => {
    let running = 0;
    let most = 0;
    const slow = step(async () => {
      most = Math.max(most, ++running);
      await pause(5);
      running--;
    });
    const fleet = scene(database(), items().stage('a', slow, send), { openBytes: 3000 });
    const bodies = numberedItems(20).map((item) => gzipSync(JSON.stringify({ ...item, padding: 'x'.repeat(1000) })));
    const headers = { 'content-encoding': 'gzip' };
    await fleet.transport.publish(bodies.map((body) => ({ queue: `${fleet.stem}.incoming`, body, headers })));
    await fleet.start();
    await eventually(() => expect(fleet.outputs()).toHaveLength(20));
    expect(most).toBe(3);
  });

  it('sends on together what a stage at its concurrency finishes one by one', async () => {
    const slow = step(() => pause(2));
    const flow = items().stage('a', { concurrency: 1 }, slow).stage('b', send);
    const fleet = scene(database(), flow, { gatherMs: 500 });
    await fleet.send(numberedItems(12));
    await fleet.start({ stages: ['a'] });
    const packs = () => fleet.transport.messages(`${fleet.stem}.stage.b`).map(({ count = 1 }) => count);
    await eventually(() => expect(packs().reduce((sum, count) => sum + count, 0)).toBe(12));
    expect(packs().length).toBeLessThan(6);
  });

  it("lets no executor change the schema's default for later messages", async () => {
    const TAGGED = key('tagged', z.object({ extra: z.object({ tags: z.array(z.string()) }).default({ tags: [] }) }));
    const tag = executor({
      name: 'Tag',
      needs: [TAGGED],
      publishes: [OUT],
      execute: (message, { publish }) => publish(OUT, message.get(TAGGED).extra.tags.push('seen')),
    });
    const fleet = scene(database(), flow('tags', { input: TAGGED }).stage('a', tag));
    await fleet.send([{}, {}]);
    await fleet.start();
    await eventually(() => expect(fleet.outputs()).toEqual([1, 1]));
  });

  describe('packs', () => {
    it('packs smaller when the broker turns out to take less', async () => {
      const fleet = scene(
        database(),
        items()
          .stage(
            'a',
            step(() => {}),
          )
          .stage('b', send),
      );
      const { publish } = fleet.transport;
      let maxBodyBytes = 1_000_000;
      fleet.transport.shape = async () => ({ maxBodyBytes, partitionOf: () => 0 });
      fleet.transport.publish = async (messages) => {
        if (messages.every(({ body }) => body.length <= 2000)) return publish.call(fleet.transport, messages);
        maxBodyBytes = 2000;
        throw new Outage('too large');
      };
      await fleet.send(numberedItems(50));
      await Promise.all([fleet.start({ stages: ['a'] }), fleet.start({ stages: ['b'] })]);
      await eventually(() => expect(fleet.outputs()).toHaveLength(50));
      expect(maxBodyBytes).toBe(2000);
    });

    const member = (id: string, slices = `\x1fitem\x1f{"id":"${id}"}`) =>
      [id, id, '1x', '1', 0, 0, '', bodyText('{}')].join('\x1f') + slices;

    it('lets members fail one by one', async () => {
      const fleet = scene(database(), items().stage('a', send));
      await fleet.sendRaw('stage.a', encodePack([member('x'), 'garbage', member('y', ''), member('z')]), 'not a pack');
      await fleet.start();
      await eventually(async () =>
        expect((await fleet.failures()).map(({ code }) => code).sort()).toEqual([
          'missing_key',
          'unreadable',
          'unreadable',
        ]),
      );
      await eventually(() => expect(ids(fleet.outputs())).toEqual(['x', 'z']));
    });

    it('stops at an envelope from a later release, and leaves it on the queue', async () => {
      const fleet = scene(database(), items().stage('a', send));
      await fleet.sendRaw('stage.a', 'vetro/2\x1ewho knows');
      const worker = await fleet.start();
      expect(String(await worker.failed)).toContain('format 2');
      await worker.stop();
      expect(fleet.transport.messages(`${fleet.stem}.stage.a`)).toHaveLength(1);
    });

    it.each([true, false])('carries rich values over a queue, packing: %s', async (packing) => {
      const RICH = key('rich', z.object({ at: z.date(), big: z.bigint() }));
      const got: unknown[] = [];
      const give = executor({
        name: 'Give',
        gives: [RICH],
        execute: (message) => message.set(RICH, { at: new Date(5), big: 2n ** 70n }),
      });
      const take = executor({ name: 'Take', needs: [RICH], execute: (message) => got.push(message.get(RICH)) });
      const fleet = scene(database(), items().stage('a', give).stage('b', take), { packing });
      await fleet.send(numberedItems(20));
      await fleet.start({ stages: ['a'] });
      await eventually(() => expect(fleet.transport.messages(`${fleet.stem}.incoming`)).toEqual([]));
      expect(fleet.transport.messages(`${fleet.stem}.stage.b`).length < 20).toBe(packing);
      await fleet.start({ stages: ['b'] });
      await eventually(() => expect(got).toEqual(Array(20).fill({ at: new Date(5), big: 2n ** 70n })));
    });
  });

  describe('execution', () => {
    it('merges lookups', async () => {
      let loads = 0;
      const doubles = lookup('doubles', {
        load: async (numbers: number[]) => {
          loads++;
          return new Map(numbers.map((n) => [n, n * 2]));
        },
      });
      const check = step(async (message, { lookup }) =>
        expect(await lookup(doubles, message.get(ITEM).n)).toBe(message.get(ITEM).n * 2),
      );
      const fleet = scene(database(), items().stage('a', check, send));
      await fleet.send(numberedItems(100));
      await fleet.start();
      await eventually(() => expect(fleet.outputs()).toHaveLength(100));
      expect(loads).toBeLessThan(20);
    });

    it('runs one key in order and different keys at once, up to the concurrency', async () => {
      const running = new Set<string>();
      let most = 0;
      const slow = step(async ({ partitionKey }) => {
        if (running.has(partitionKey)) throw new Rejection('overlap', partitionKey);
        most = Math.max(most, running.add(partitionKey).size);
        await pause(Math.random() * 5);
        running.delete(partitionKey);
      });
      const fleet = scene(database(), items().stage('a', { concurrency: 4 }, slow, send));
      await fleet.send(numberedItems(60, 6));
      await fleet.start();
      await eventually(() => expect(fleet.outputs()).toHaveLength(60));
      expect(most).toBe(4);
      expect(
        fleet
          .outputs()
          .filter(({ key }) => key === 'k1')
          .map(({ n }) => n),
      ).toEqual([1, 7, 13, 19, 25, 31, 37, 43, 49, 55]);
    });

    it('finishes what it holds when it stops', async () => {
      let started = 0;
      const slow = step(() => {
        started++;
        return pause(100);
      });
      const fleet = scene(database(), items().stage('a', slow).stage('b', send));
      await fleet.send(numberedItems(10));
      const worker = await fleet.start();
      await eventually(() => expect(started).toBe(10));
      await worker.stop();
      expect(fleet.outputs()).toHaveLength(10);
      expect(fleet.transport.messages(`${fleet.stem}.incoming`)).toEqual([]);
    });

    it('acknowledges only after the confirmation', async () => {
      const fleet = scene(database(), items().stage('a', send));
      const worker = await fleet.start();
      await fleet.send([{ id: 'x' }]);
      const { publish } = fleet.transport;
      fleet.transport.publish = () => Promise.reject(new Outage('the broker is down'));
      await eventually(() => expect(worker.problem).toBe('a: the broker is down'));
      expect(fleet.transport.messages(`${fleet.stem}.incoming`)).toHaveLength(1);
      fleet.transport.publish = publish;
      await eventually(() => expect(fleet.transport.messages(`${fleet.stem}.incoming`)).toEqual([]));
      expect(fleet.outputs()).toHaveLength(1);
    });
  });

  describe('the transaction', () => {
    it('isolates the message whose row a writer cannot save, executes nobody twice, and saves a repeat once', async () => {
      const rows = await table(database(), 'n int check (n <> 7)');
      const numbers = writer('numbers', (list: number[], { sql }) =>
        sql.query(`insert into ${rows.name} (n) select unnest($1::int[])`, [list]),
      );
      let executions = 0;
      const save = step((message, { write }) => {
        executions++;
        write(numbers, message.get(ITEM).n);
      });
      const fleet = scene(database(), items().stage('a', save, send), { attempts: 1 });
      await fleet.send(numberedItems(20));
      await fleet.start();
      await eventually(() => expect([fleet.outputs().length, fleet.transport.isIdle()]).toEqual([19, true]));
      expect(await fleet.failures()).toMatchObject([{ id: 'i7', reason: expect.stringContaining('check constraint') }]);
      expect(executions).toBe(20);
      fleet.transport.redeliver(`${fleet.stem}.incoming`);
      await eventually(() => expect([fleet.outputs('dead').length, fleet.transport.isIdle()]).toEqual([2, true]));
      expect([(await rows.column('n')).length, fleet.outputs().length]).toEqual([19, 19]);
    });

    it("undoes only the failed message's statements, and runs a repeat's not at all", async () => {
      const rows = await table(database(), 'n int');
      const save = step(async (message, { sql }) => {
        const { n } = message.get(ITEM);
        await sql.query(`insert into ${rows.name} (n) values ($1)`, [n]);
        if (n === 1) throw new Rejection('no', 'not this one');
        if (n === 2) await sql.query('select 1 / 0');
        if (n === 6) await sql.query('/* mine */ COMMIT');
        if (n === 3) await sql.query('select 1 / 0').catch(() => {});
      });
      const fleet = scene(database(), items().stage('a', save, send), { attempts: 1 });
      await fleet.send([...numberedItems(7), ...numberedItems(1), { id: 'i4', n: 9, key: 'k4' }]);
      await fleet.start();
      await eventually(async () => expect(ids(await fleet.failures())).toEqual(['i1', 'i2', 'i3', 'i4', 'i6']));
      await eventually(() => expect(fleet.transport.isIdle()).toBe(true));
      expect((await rows.column('n')).sort()).toEqual([0, 4, 5]);
      expect(ids(fleet.outputs())).toEqual(['i0', 'i4', 'i5']);
    });

    it('never interleaves the read and write of two messages, on any number of workers', async () => {
      const counters = await table(database(), 'id int, total int');
      await database().query(`insert into ${counters.name} (id, total) values (0, 0), (1, 0)`);
      const add = step(async (message, { sql, read }) => {
        await read.query('select 1');
        // Opposite lock orders make the workers deadlock.
        for (const id of message.get(ITEM).n % 2 ? [0, 1] : [1, 0]) {
          if (!database().embedded) await sql.query("set local deadlock_timeout = '20ms'");
          const { rows } = await sql.query<{ total: number }>(
            `select total from ${counters.name} where id = $1 for update`,
            [id],
          );
          await sql.query(`update ${counters.name} set total = $2 where id = $1`, [id, (rows[0]?.total as number) + 1]);
        }
      });
      const fleet = scene(database(), items().stage('a', add, send), { attempts: 1 });
      await Promise.all([fleet.start(), fleet.start()]);
      for (const item of numberedItems(40)) await fleet.send([item]);
      await eventually(() => expect(new Set(ids(fleet.outputs())).size).toBe(40));
      expect(await counters.column('total')).toEqual([40, 40]);
    });

    it('sends a repeat on with what it got the first time, so a later rejection can be mended', async () => {
      const STAMP = key('stamp', z.number());
      let stamps = 0;
      let open = false;
      const stamp = executor({
        name: 'Stamp',
        gives: [STAMP],
        once: true,
        execute: (message) => message.set(STAMP, ++stamps),
      });
      const gate = executor({
        name: 'Gate',
        needs: [STAMP],
        publishes: [OUT],
        execute: (message, { publish }) => (open ? publish(OUT, STAMP) : message.reject('shut', 'shut')),
      });
      const fleet = scene(database(), items().stage('a', stamp).stage('b', gate));
      await fleet.start();
      await fleet.send([{ id: 'x' }]);
      await eventually(() => expect(fleet.outputs('rejected')).toHaveLength(1));
      open = true;
      await fleet.send([{ id: 'x' }]);
      await eventually(() => expect(fleet.outputs()).toEqual([1]));
      expect(stamps).toBe(1);
    });

    it('repeats no output when the broker takes longer than a lease to confirm', async () => {
      const fleet = scene(database(), items().stage('a', { ...send, once: true }), { leaseMs: 2000 });
      await Promise.all([fleet.start(), fleet.start()]);
      const { publish } = fleet.transport;
      let sends = 0;
      await fleet.send([{ id: 'x' }]);
      fleet.transport.publish = async (messages) => {
        sends++;
        await pause(3500);
        await publish(messages);
      };
      await eventually(() => expect(fleet.outputs()).toHaveLength(1));
      expect(sends).toBe(1);
    });

    it("relays a dead worker's outbox", async () => {
      const fleet = scene(database(), items().stage('a', { ...send, once: true }));
      const doomed = await fleet.start();
      await fleet.send([{ id: 'x' }]);
      const { publish } = fleet.transport;
      fleet.transport.publish = () => Promise.reject(new Outage('down'));
      await eventually(() => expect(doomed.problem).toBe('a: down'));
      doomed.group.abort();
      await doomed.stop();
      fleet.transport.publish = publish;
      await fleet.start();
      await eventually(() => expect(ids(fleet.outputs())).toEqual(['x']));
      await eventually(async () =>
        expect((await database().query('select from vetro.outbox where flow = $1', [fleet.stem])).rowCount).toBe(0),
      );
    });
  });

  describe('ordered mode', () => {
    it('keeps each key in order over workers, retries, rejections and redeliveries', async () => {
      const rows = await table(database(), 'n int');
      const flaky = step((message) => {
        const { n } = message.get(ITEM);
        if (n % 10 === 9) throw new Rejection('nine', 'nine');
        if (n % 7 === 0 && message.attempt === 1) throw new Error('flaky');
      });
      const save = step((message, { sql }) =>
        sql.query(`insert into ${rows.name} (n) values ($1)`, [message.get(ITEM).n]),
      );
      const fleet = scene(database(), items({ ordered: true }).stage('a', flaky).stage('b', flaky, save, send));
      await Promise.all([fleet.start(), fleet.start(), fleet.start({ stages: ['b'] })]);
      const sent = numberedItems(60, 3);
      for (const item of sent) {
        await fleet.send([item]);
        await pause(2);
        if (item.n % 20 === 10) fleet.transport.revoke();
      }
      const expected = sent.map(({ n }) => n).filter((n) => n % 10 !== 9);
      await eventually(() => expect(new Set(ids(fleet.outputs())).size).toBe(expected.length), { timeoutMs: 50_000 });
      const byKey = (list: number[]) => [0, 1, 2].map((key) => list.filter((n) => n % 3 === key));
      expect(byKey((await rows.column('n')) as number[])).toEqual(byKey(expected));
      expect(byKey([...new Set<number>(fleet.outputs().map(({ n }) => n))])).toEqual(byKey(expected));
    });

    it('lets other keys pass one that is being retried', async () => {
      let stuck = true;
      const flaky = step((message) => message.id === 'i0' && stuck && message.fail(new Error('stuck')));
      const fleet = scene(
        database(),
        items({ ordered: true }).stage(
          'a',
          { retry: { attempts: Number.POSITIVE_INFINITY, maxDelayMs: 50 } },
          flaky,
          send,
        ),
      );
      await fleet.start();
      await fleet.send(numberedItems(6, 2));
      await eventually(() => expect(fleet.outputs().map(({ n }) => n)).toEqual([1, 3, 5]));
      stuck = false;
      await eventually(() => expect(fleet.outputs().map(({ n }) => n)).toEqual([1, 3, 5, 0, 2, 4]));
    });
  });
}
