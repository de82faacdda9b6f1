import { scrypt } from 'node:crypto';
import { once } from 'node:events';
import { createServer, get } from 'node:http';
import { connect, createServer as createTcpServer } from 'node:net';
import { setTimeout as delay } from 'node:timers/promises';
import { promisify } from 'node:util';
import {
  choice,
  dependency,
  destination,
  executor,
  flow,
  key,
  lookup,
  Outage,
  otherwise,
  publish,
  Rejection,
  settings,
  z,
} from 'vetro';
import { fake, fakeLookup, testExecutor, testFlow } from 'vetro/testing';
import { afterEach, describe, expect, it, onTestFinished, vi } from 'vitest';

const DAY_MS = 86_400_000;
const IN = key('in', z.any());
const OUT = key('out', z.any());
const DONE = destination('done');
const MAILER = dependency('mailer', { start: () => expect.unreachable() });
const jobs = flow('jobs', { input: IN, output: OUT });
const step = (work, more) =>
  executor({
    name: 'Work',
    needs: [IN],
    gives: [OUT],
    execute: async (message, context) => message.set(OUT, (await work(message.get(IN), context, message)) ?? null),
    ...more,
  });
const sleep = (clock, delayMs) => new Promise((resolve) => clock.after(delayMs, resolve));
const mail = step((to, { use }) => use(MAILER).send(to), { uses: [MAILER] });

let kit;
afterEach(async () => {
  vi.useRealTimers();
  await kit?.stop();
});

async function listening(server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close().closeAllConnections?.());
  return server.address().port;
}

describe('settling', () => {
  it('waits for real work, even beside a timeout on the test clock', async () => {
    const http = await listening(createServer((_, response) => setTimeout(() => response.end('ok'), 100)));
    const tcp = await listening(createTcpServer((socket) => setTimeout(() => socket.end('ok'), 100)));
    const ways = {
      fetch: async () => (await fetch(`http://127.0.0.1:${http}`)).text(),
      http: async () => (await once(get(`http://127.0.0.1:${http}`), 'response'))[0].toArray(),
      socket: () => connect(tcp, '127.0.0.1').toArray(),
      timer: () => delay(100),
      crypto: () => promisify(scrypt)('a', 'b', 8),
    };
    const work = step(async (way, { clock }) => {
      const cancel = clock.after(5000, () => {});
      await ways[way]();
      cancel();
      return way;
    });
    kit = await testFlow(jobs.stage('work', work));
    // The second time round, HTTP finds its connections open.
    for (const way of [...Object.keys(ways), 'fetch', 'http']) expect((await kit.send(way))?.answer).toBe(way);
  });

  it('does not wait for the test clock, and keeps the database on it inside a transaction', async () => {
    const nap = step(async (_, { sql, clock }) => {
      const now = async () => (await sql.query('select vetro.now()')).rows[0].now;
      const before = await now();
      await sleep(clock, 20_000);
      return (await now()) - before;
    });
    // Waiting out this patience would fail the test by its timeout.
    kit = await testFlow(jobs.stage('work', nap), { patienceMs: 600_000, now: new Date(0) });
    expect(await kit.send(1, { id: 'a' })).toBeUndefined();
    await kit.advance(25_000);
    expect((await kit.outcome('a')).answer).toBe(20_000);
    expect((await kit.sql.query('select vetro.now()')).rows).toEqual([{ now: new Date(25_000) }]);
  });

  it('gives up on a server that never answers, so that the deadline can pass', async () => {
    const port = await listening(createServer(() => {}));
    const call = step((_, { signal }) => fetch(`http://127.0.0.1:${port}`, { signal }));
    kit = await testFlow(jobs.stage('work', { timeoutMs: 1000, retry: { attempts: 1 } }, call), { patienceMs: 100 });
    expect(await kit.send(1)).toBeUndefined();
    await kit.advance(1000);
    await kit.assertFailures([{ kind: 'dead', reason: /deadline of 1000 ms/ }]);
  });

  it('stops while an executor sleeps in its transaction', async () => {
    kit = await testFlow(
      jobs.stage(
        'work',
        step((_, { sql, clock }) => sql.query('select 1').then(() => sleep(clock, DAY_MS))),
      ),
    );
    await kit.send(1);
    await kit.stop();
    await expect(kit.startWorkers()).rejects.toThrow('has been stopped');
  });

  it('lets a runner fake the timers', async () => {
    kit = await testFlow(
      jobs.stage(
        'work',
        step((n) => n + 1),
      ),
    );
    vi.useFakeTimers({ toFake: ['Date', 'setTimeout', 'clearTimeout', 'performance'] });
    expect((await kit.send(1)).answer).toBe(2);
  });
});

describe('advancing', () => {
  it('runs retries on time, days apart', async () => {
    const times = [];
    const failing = step((_, { clock }) => Promise.reject(new Error(`Try ${times.push(clock.now() / DAY_MS)}`)));
    const retry = { attempts: 4, delayMs: DAY_MS, maxDelayMs: 10 * DAY_MS };
    kit = await testFlow(jobs.stage('work', { retry }, failing), { now: new Date(0) });
    await kit.send(1, { id: 'a' });
    await kit.advance(8 * DAY_MS);
    expect(times).toEqual([0, 1, 3, 7]);
    expect(await kit.outcome('a')).toMatchObject({ status: 'failed', reason: 'Try 4' });
    expect(kit.visits('a').map(({ ending }) => ending)).toEqual(['retried', 'retried', 'retried', 'dead']);
    await expect(kit.advance(-1)).rejects.toThrow('found -1');
  });

  it('sits out a week of outage in few probes', async () => {
    const mailer = fake(MAILER, { send: async () => 'sent' });
    mailer.fail(new Outage('down'), Number.POSITIVE_INFINITY);
    kit = await testFlow(jobs.stage('work', mail), { swaps: [mailer] });
    await kit.send('ada', { id: 'a' });
    await kit.advance(7 * DAY_MS);
    expect(mailer.calls.length).toBeLessThan(300);
    mailer.recover();
    await kit.advance(1000);
    expect(await kit.outcome('a')).toMatchObject({ status: 'created', answer: 'sent' });
  });
});

describe('fakes and assertions', () => {
  it('answers a lookup inside a branch, in batches, and shows the keys after each stage', async () => {
    const names = lookup('names', { load: () => expect.unreachable() });
    const fakeNames = fakeLookup(names, [[1, 'Ada']]);
    const find = choice('C', otherwise(step((id, context) => context.lookup(names, id))));
    kit = await testFlow(
      jobs.stage('validate', publish(IN, destination('seen'))).stage('enrich', find, publish(OUT, DONE)),
      {
        swaps: [fakeNames],
        env: { VETRO_PREFIX: 'test.' },
      },
    );
    await kit.sendAll([1, 2]);
    expect(kit.outputs('done')).toEqual(['Ada', null]);
    expect(fakeNames.loads).toEqual([[1, 2]]);
    expect(kit.visits(kit.visits()[0].id).map(({ stage, keys }) => [stage, keys])).toEqual([
      ['validate', { in: 1 }],
      ['enrich', { in: 1, out: 'Ada' }],
    ]);
  });

  it('says what is missing and what is unexpected', async () => {
    kit = await testFlow(jobs.stage('work', publish(IN, DONE)));
    await kit.sendAll([{ n: 1, tags: ['a'] }, { n: 2 }]);
    kit.assertOutputs(DONE, [{}, { tags: [/a/] }]);
    expect(() => kit.assertOutputs(DONE, [{ n: 1 }, { n: 1 }])).toThrow('missing: { n: 1 }\nunexpected: { n: 2 }');
    expect(() => kit.assertOutputs(DONE, [{ n: 1 }])).toThrow('unexpected');
    expect(() => kit.assertOutputs('dnoe', [])).toThrow("no destination 'dnoe'. It has done, rejected, dead");
    await expect(kit.assertFailures([{ code: 'invalid' }])).rejects.toThrow('missing');
  });

  it('reports bad settings and bad SQL, and can start again', async () => {
    const uses = [settings({ RATE: z.string() })];
    await expect(
      testFlow(
        jobs.stage(
          'work',
          step(() => 1, { uses }),
        ),
      ),
    ).rejects.toThrow('RATE');
    await expect(testFlow(jobs.stage('work', mail), { sql: 'begin; nonsense' })).rejects.toThrow('nonsense');
    kit = await testFlow(
      jobs.stage(
        'work',
        step(() => 1),
      ),
    );
    expect((await kit.send(0)).answer).toBe(1);
  });
});

describe('redelivery', () => {
  it('passes a flow that writes, publishes and guards its mail', async () => {
    const mailer = fake(MAILER, { send() {} });
    const insert = step((n, { sql }) => sql.query('insert into seen values ($1)', [n]).then(() => n));
    const sound = jobs
      .stage('route', publish(IN, DONE))
      .stage('save', insert)
      .stage('mail', { ...mail, once: true });
    kit = await testFlow(sound, { swaps: [mailer], sql: 'create table seen (n int)' });
    await expect(kit.assertIdempotent()).rejects.toThrow('nothing to redeliver');
    await kit.sendAll([1, 2]);
    await kit.assertIdempotent(() => mailer.calls);
    expect(kit.outputs(DONE)).toEqual([1, 2, 1, 2]);
  });

  it('names the stage that mails twice', async () => {
    const mailer = fake(MAILER, { send() {} });
    kit = await testFlow(jobs.stage('route', publish(IN, DONE)).stage('mail', mail), { swaps: [mailer] });
    await kit.send('ada');
    await expect(kit.assertIdempotent(() => mailer.calls)).rejects.toThrow(/'mail' is not idempotent.*gained.*ada/s);
  });

  it('finds an output that differs, and a table written outside the transaction', async () => {
    kit = await testFlow(
      jobs
        .stage(
          'stamp',
          step((_, { clock }) => clock.now()),
        )
        .stage('route', publish(OUT, DONE)),
    );
    await kit.send(1);
    await expect(kit.assertIdempotent()).rejects.toThrow(/'stamp' is not idempotent.*queue done gained/s);
    await kit.stop();
    const stray = step((_, { read }) => read.query('insert into seen values (1)').then(() => 1));
    kit = await testFlow(jobs.stage('save', stray), { sql: 'create table seen (n int)' });
    await kit.send(1);
    await expect(kit.assertIdempotent()).rejects.toThrow('table public.seen gained {"n": 1}');
  });
});

describe('one executor', () => {
  const given = (message) => message.set(IN, new Date(5));

  it('shows its keys, outputs, reply, emitted messages and rows', async () => {
    const busy = step(
      async (date, context, message) => {
        await sleep(context.clock, 1500);
        await context.sql.query('insert into seen values (1)');
        await context.emit(message.copy({ id: 'part' }));
        context.publish(DONE, message.headers.tenant);
        context.reply({ key: message.partitionKey });
        return BigInt(date.getTime());
      },
      { publishes: [DONE] },
    );
    let rows;
    const result = await testExecutor(busy, {
      given,
      partitionKey: 'k',
      headers: { tenant: 't' },
      sql: 'create table seen (n int)',
      inspect: async (sql) => ({ rows } = await sql.query('select n from seen')),
    });
    expect(result).toMatchObject({ status: 'passed', stopped: false, answer: { key: 'k' } });
    expect([result.message.get(OUT), result.outputs(DONE), rows]).toEqual([5n, ['t'], [{ n: 1 }]]);
    expect(result.emitted.map(({ id }) => id)).toEqual(['part']);
  });

  it('shows how it failed', async () => {
    const throwing = (error) =>
      testExecutor(
        step(() => Promise.reject(error)),
        { given },
      );
    const error = new Error('Broken');
    expect(await throwing(error)).toMatchObject({ status: 'failed', error, failure: { attempts: 1 } });
    expect(await throwing(new Rejection('no', 'No'))).toMatchObject({ status: 'rejected', failure: { code: 'no' } });
    await expect(throwing(new Outage('tax is down'))).rejects.toThrow('tax is down');
    expect((await testExecutor(step(() => 1))).failure.code).toBe('missing_key');
  });
});
