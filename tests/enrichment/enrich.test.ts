import { mkdtemp, readdir, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import {
  byAddress,
  dependency,
  destination,
  enrich,
  executor,
  flow,
  inParallel,
  key,
  lookup,
  Outage,
  oneRow,
  pollable,
  pollEnrich,
  polledFile,
  polledFolder,
  polledQueue,
  queueRequest,
  Rejection,
  sqlStatement,
  strategies,
  subflow,
  z,
} from 'vetro';
import { testFlow } from 'vetro/testing';
import { describe, expect, it, onTestFinished } from 'vitest';

const TEXT = key('text', z.string().nullable());
const OUT = key('out', z.unknown());
const join2 = strategies.joined(':');

const flowOf = (...steps) => flow('main', { input: TEXT, output: TEXT }).stage('enrich', ...steps);
const through = async (step, text = 'test') => (await flowOf(step)(text)).get(TEXT);
const failOn = (bad) =>
  executor({ name: 'FailOn', execute: (message) => message.get(TEXT)?.startsWith(bad) && message.reject('bad', bad) });
const failing = (error) => () => Promise.reject(error);

async function kitOf(definition, options = {}) {
  const kit = await testFlow(definition, options);
  onTestFinished(() => kit.stop());
  return kit;
}

describe('enrich', () => {
  it('replaces the value, also with null, or merges by a strategy', async () => {
    expect(await through(enrich((text) => `Bye ${text}`, { from: TEXT }))).toBe('Bye test');
    expect(await through(enrich(() => null, { from: TEXT }))).toBeNull();
    expect(await through(enrich(() => 'x', { from: TEXT, strategy: () => null }))).toBe('test');
    const message = await flowOf(enrich(() => 'x', { from: TEXT, strategy: join2 }))('test', { headers: { a: 'b' } });
    expect([message.get(TEXT), message.headers.a]).toEqual(['test:x', 'b']);
  });

  it('sends a copy', async () => {
    const LIST = key('list', z.array(z.number()));
    const step = enrich((list) => list.push(9), { from: LIST, strategy: (list, size) => [...list, size] });
    expect((await flow('copy', { input: LIST }).stage('enrich', step)([7])).get(LIST)).toEqual([7, 2]);
  });

  it('hands the strategy a failure only if asked, and never an outage', async () => {
    const options = { from: TEXT, strategy: (_text, _reply, { error }) => error.message };
    const recovering = { ...options, aggregateOnException: true };
    await expect(through(enrich(failing(new Error('no')), options))).rejects.toThrow('no');
    expect(await through(enrich(failing(new Error('no')), recovering))).toBe('no');
    await expect(through(enrich(failing(new Outage('down')), recovering))).rejects.toThrow('down');
    expect(() => enrich(() => 1, { from: TEXT, aggregateOnException: true })).toThrow('needs a strategy');
    expect(() => enrich('http://shop', { from: TEXT })).toThrow('A resource is a function');
  });

  it('asks in parallel', async () => {
    let release;
    const both = inParallel({
      a: () => new Promise((resolve) => (release = resolve)),
      b: (text) => release(1) ?? text,
    });
    expect((await flowOf(enrich(both, { from: TEXT, into: OUT }))('t')).get(OUT)).toEqual({ a: 1, b: 't' });
  });

  it('bounds its clients, and can ignore an invalid address', async () => {
    const events = [];
    const open = (address) => {
      if (address === 'bad') throw new Rejection('unknown', 'no such shop');
      const start = () => events.push(`+${address}`) && (() => address.toUpperCase());
      return dependency(address, { start, stop: () => events.push(`-${address}`) });
    };
    const shops = byAddress('shops', { address: (text) => text, open, maxClients: 2, ignoreInvalid: true });
    const kit = await kitOf(flowOf(enrich(shops, { from: TEXT })));
    const answers = [];
    for (const text of ['a', 'b', 'a', 'bad', 'c', null]) answers.push((await kit.send(text)).answer);
    expect(answers).toEqual(['A', 'B', 'A', 'bad', 'C', null]);
    await kit.stopWorkers();
    expect(events).toEqual(['+a', '+b', '+c', '-b', '-a', '-c']);
  });

  it('asks a lookup, and a SQL statement for its rows or its one value', async () => {
    const sizes = lookup('sizes', { load: async (ids) => new Map(ids.map((id) => [id, id.length])) });
    const upper = sqlStatement('select upper(:text) as loud', { params: { text: (message) => message.get(TEXT) } });
    const all = enrich(inParallel({ sizes, rows: upper, one: oneRow(upper) }), { from: TEXT, into: OUT });
    const kit = await kitOf(flow('main', { input: TEXT, output: OUT }).stage('enrich', all));
    expect((await kit.send("o'k")).answer).toEqual({ sizes: 3, rows: [{ loud: "O'K" }], one: "O'K" });
  });
});

describe('another flow', () => {
  const NOTE = key('note', z.string());
  const NOTES = destination('notes');
  const save = executor({
    name: 'Save',
    publishes: [NOTES],
    async execute(message, { sql, publish, reply }) {
      const note = message.get(NOTE);
      await sql.query('insert into notes values ($1)', [note]);
      publish(NOTES, note);
      if (note === 'broken') await sql.query('select 1 / 0');
      reply(`${note} saved`);
    },
  });
  const migrations = [{ version: 1, name: 'notes', sql: 'create table notes (note text)' }];
  const notes = flow('notes', { input: NOTE, migrations }).stage('operate', save);
  const saved = async (kit) => (await kit.sql.query('select note from notes order by 1')).rows.map(({ note }) => note);

  it.each([
    ['shared', ['good']],
    ['own', ['bad', 'good']],
  ])('runs in a transaction that is %s', async (transaction, expected) => {
    const step = enrich(subflow(notes, { transaction }), { from: TEXT, strategy: join2 });
    const shouldStop = (message) => message.get(TEXT) === 'never';
    const kit = await kitOf(
      flow('main', { input: TEXT, output: TEXT, shouldStop }).stage('enrich', step, failOn('bad')),
    );
    expect((await kit.send('good')).answer).toBe('good:good saved');
    expect(await kit.send('bad')).toMatchObject({ status: 'rejected', code: 'bad' });
    expect(await kit.send(null)).toMatchObject({ status: 'rejected', code: 'invalid' });
    expect(await saved(kit)).toEqual(expected);
    expect(kit.outputs(NOTES)).toEqual(['good']);
  });

  it('is undone by itself when the caller gets past its failure', async () => {
    const strategy = (_text, reply, { error }) => reply ?? error.message;
    const kit = await kitOf(flowOf(enrich(notes, { from: TEXT, strategy, aggregateOnException: true })));
    expect((await kit.send('broken')).answer).toContain('division by zero');
    expect([await saved(kit), kit.outputs(NOTES)]).toEqual([[], []]);
  });

  it('gives a request over the broker up after its time, and repeats it under one id', async () => {
    const step = enrich(queueRequest('nobody', { timeoutMs: 2000 }), { from: TEXT });
    const kit = await kitOf(flowOf({ retry: { attempts: 2 } }, step));
    await kit.send('a');
    await kit.advance(6000);
    await kit.assertFailures([{ kind: 'dead', reason: 'The request to nobody had no reply within 2000 ms' }]);
    const ids = kit.published({ queue: 'nobody' }).map(({ id }) => id);
    expect(ids).toEqual([expect.any(String), ids[0]]);
  });
});

describe('pollEnrich', () => {
  const put = (kit, queue, text, headers = {}) => kit.transport.publish([{ queue, body: Buffer.from(text), headers }]);

  it('gives null for an empty queue, merges headers, and sets aside what it cannot read', async () => {
    const kit = await kitOf(flowOf(pollEnrich(polledQueue('words', { schema: z.string() }), { from: TEXT })));
    expect((await kit.send('a')).answer).toBeNull();
    for (const text of ['{', '7', '"Bye"']) await put(kit, 'words', text, { lang: 'en' });
    expect((await kit.send('a', { id: 'b', headers: { lang: 'de', own: '1' } })).answer).toBe('Bye');
    expect(kit.visits('b')[0].message.headers).toMatchObject({ lang: 'en', own: '1' });
    expect([kit.transport.messages('words').length, kit.transport.messages('words.unreadable').length]).toEqual([0, 2]);
  });

  it('waits for a time', async () => {
    const kit = await kitOf(flowOf(pollEnrich(polledQueue('words'), { from: TEXT, waitMs: 1000, strategy: join2 })));
    await kit.send('a', { id: 'a' });
    await kit.advance(999);
    await put(kit, 'words', '"x"');
    await kit.settle();
    await kit.send('b', { id: 'b' });
    await kit.advance(1000);
    expect([(await kit.outcome('a')).answer, (await kit.outcome('b')).answer]).toEqual(['a:x', 'b:null']);
  });

  it('waits until stopped, and leaves the message for the next worker', async () => {
    const step = pollEnrich(polledQueue('words'), { from: TEXT, waitMs: Infinity });
    const kit = await kitOf(flowOf({ timeoutMs: Infinity, retry: { attempts: 1 } }, step));
    await kit.send('a', { id: 'a' });
    await kit.advance(40_000);
    const before = kit.now.getTime();
    await kit.stopWorkers();
    expect(kit.now.getTime() - before).toBeLessThan(10_000);
    await put(kit, 'words', '"x"');
    await kit.startWorkers();
    expect(await kit.outcome('a')).toMatchObject({ answer: 'x' });
  });

  it('settles an item of your own by how the message ends', async () => {
    const events = [];
    const item = { value: 'x', acknowledge: () => events.push('taken'), giveBack: () => events.push('back') };
    const step = pollEnrich(pollable('own', { take: () => item }), { from: TEXT, strategy: join2 });
    await expect(flowOf(step, failOn('bad'))('bad')).rejects.toThrow('bad');
    await flowOf(step, failOn('bad'))('good');
    expect(events).toEqual(['back', 'taken']);
  });

  it('moves a file only on success, and never leaves its folder', async () => {
    const folder = await mkdtemp(join(tmpdir(), 'vetro-poll-'));
    onTestFinished(() => rm(folder, { recursive: true }));
    const files = { 'a.json': '{', 'b.json': '"b"', 'c.txt': 'c', 'd.txt': 'd' };
    for (const [name, text] of Object.entries(files)) await writeFile(join(folder, name), text);
    const any = pollEnrich(polledFolder(folder, { settleMs: 0 }), { from: TEXT, strategy: join2 });
    await expect(flowOf(any, failOn('bad'))('bad')).rejects.toThrow('bad');
    expect(await readdir(folder)).toContain('b.json');
    expect(await through(any)).toBe('test:b');
    expect(await readdir(join(folder, 'failed'))).toContain('a.json');

    const named = pollEnrich(polledFolder(folder, { settleMs: 0, fileName: (text) => text }), { from: TEXT });
    expect([await through(named, 'd.txt'), await through(named, 'd.txt'), await through(named, null)]).toEqual([
      'd',
      null,
      null,
    ]);
    await expect(through(named, 'done/d.txt')).rejects.toMatchObject({ code: 'invalid' });
    const kept = pollEnrich(polledFile(join(folder, 'c.txt'), { keep: true }), { from: TEXT });
    expect([await through(kept), await through(kept)]).toEqual(['c', 'c']);
    expect((await flowOf(kept)('test')).headers).toEqual({ filename: 'c.txt' });
    expect((await readdir(join(folder, 'done'))).sort()).toEqual(['b.json', 'd.txt']);
  });
});

describe('lookups', () => {
  function counted(options = {}) {
    const loads = [];
    async function load(ids) {
      loads.push(ids);
      if (ids.includes('bad')) throw new Rejection('bad_id', 'bad');
      return new Map(ids.filter((id) => id !== 'none').map((id) => [id, id.toUpperCase()]));
    }
    return { loads, main: flowOf(enrich(lookup('upper', { load, ...options }), { from: TEXT })) };
  }

  it('merges a batch, asks for each id once, and fails only the id that is refused', async () => {
    const { loads, main } = counted();
    const kit = await kitOf(main);
    await kit.sendAll(Array.from({ length: 1000 }, (_, at) => `id${at % 50}`));
    expect(loads.length).toBeLessThanOrEqual(10);
    for (const ids of loads) expect(new Set(ids).size).toBe(ids.length);
    await kit.sendAll(['a', 'bad', 'c']);
    await kit.assertFailures([{ code: 'bad_id' }]);
    expect(kit.visits().filter(({ ending }) => ending === 'passed')).toHaveLength(1002);
  });

  it('caches hits for their lifetime and within the bound, and never misses', async () => {
    const { loads, main } = counted({ cache: { ttlMs: 1000, maxEntries: 2 } });
    const kit = await kitOf(main);
    for (const id of ['a', 'a', 'none', 'none', 'b', 'c', 'a', 'c']) await kit.send(id);
    await kit.advance(1000);
    await kit.send('c');
    expect(loads.flat()).toEqual(['a', 'none', 'none', 'b', 'c', 'a', 'c']);
  });
});
