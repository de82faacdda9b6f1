import { createDatabase, describeWith } from '@vetro/test-servers';
import pg from 'pg';
import { afterAll, beforeAll, expect, it, vi } from 'vitest';
import { notesFlow } from './notes.js';
import { project, SLOW_MS } from './project.js';

vi.setConfig({ testTimeout: SLOW_MS });

describeWith('postgres', 'a rolling deploy', () => {
  const env = {};
  let database;
  let client;
  afterAll(async () => {
    await client.end();
    await database.drop();
  });
  const { save, run, start } = project(env);
  beforeAll(async () => {
    database = await createDatabase();
    env.DATABASE_URL = database.url;
    client = new pg.Client(database.url);
    await client.connect();
    const tag = "executor({ name: 'Tag', gives: [TAG], execute: (m) => m.set(TAG, 't') })";
    save('old.ts', notesFlow(".stage('a', mark('a1')).stage('b', mark('b1'))"));
    save('key.ts', notesFlow(`.stage('a', mark('a2'), ${tag}).stage('b', mark('b2', { needs: [TAG] }))`));
    save('more.ts', notesFlow(".stage('a', mark('a3')).stage('extra', mark('x3')).stage('b', mark('b3'))"));
  });

  const publish = async (id) =>
    expect((await run('publish - --flow old.ts', { input: JSON.stringify({ id }) })).code).toBe(0);
  const first = async (text, ...values) => (await client.query(text, values)).rows[0];
  const pathOf = async (worker, id) =>
    (await worker.until(`${id} was saved`, () => first('select path from notes where id = $1', id))).path;
  const failureOf = (worker, id) =>
    worker.until(`${id} failed`, () => first('select stage, code from vetro.failures where id = $1', id));
  const stop = (...workers) => Promise.all(workers.map((worker) => worker.stop()));

  /** Leaves a message between stages, as a worker of `a` in that release does. */
  async function leaveAfterA(file, id, queue) {
    const worker = await start(`run --flow ${file} --stages a`);
    await publish(id);
    await worker.until('it was passed on', () => first('select 1 from vetro.queue_messages where queue = $1', queue));
    await worker.stop();
  }

  it('stores a message that lacks a new key, and a replay takes it from the entrance', async () => {
    await leaveAfterA('old.ts', 'early', 'notes.stage.b');
    const worker = await start('run --flow key.ts --stages a,b,save');
    expect(await failureOf(worker, 'early')).toEqual({ stage: 'b', code: 'missing_key' });
    expect((await run('failures replay --code missing_key --flow key.ts')).code).toBe(0);
    expect(await pathOf(worker, 'early')).toBe('a2 b2');
    await stop(worker);
  });

  it('lets old workers pass a new key on, and a message that is past a new stage skip it', async () => {
    const old = await start('run --flow old.ts --stages b,save');
    const keyed = await start('run --flow key.ts --stages a');
    await publish('keyed');
    expect(await pathOf(old, 'keyed')).toBe('a2 b1');
    await stop(old, keyed);

    await leaveAfterA('old.ts', 'past', 'notes.stage.b');
    await leaveAfterA('more.ts', 'waiting', 'notes.stage.extra');
    const worker = await start('run --flow more.ts --stages extra,b,save');
    expect([await pathOf(worker, 'past'), await pathOf(worker, 'waiting')]).toEqual(['a1 b3', 'a3 x3 b3']);
    await stop(worker);
  });

  it("reports what is left on a removed stage's queue, and drains it either way", async () => {
    await leaveAfterA('more.ts', 'moved', 'notes.stage.extra');
    const warning = await start('run --flow old.ts --stages b,save');
    await warning.until('it warned', () => warning.output.includes('messages wait on notes.stage.extra'));
    const moving = await start('run --flow old.ts --stages save --drain extra=b');
    expect(await pathOf(moving, 'moved')).toBe('a3 b1');
    await stop(warning, moving);

    await leaveAfterA('more.ts', 'stored', 'notes.stage.extra');
    const storing = await start('run --flow old.ts --stages a,b,save --drain extra');
    expect(await failureOf(storing, 'stored')).toEqual({ stage: 'extra', code: 'stage_removed' });
    expect((await run('failures replay --code stage_removed --flow old.ts')).code).toBe(0);
    expect(await pathOf(storing, 'stored')).toBe('a1 b1');
    expect((await storing.stop()).code).toBe(0);
  });

  it('shows parked messages in the status of a flow that has become ordered', async () => {
    save('ordered.ts', notesFlow(".stage('a', mark('a1'))").replace('migrations });', 'migrations, ordered: true });'));
    await client.query("insert into vetro.parked values ('notes', 'save', 'k', 2, ''), ('notes', 'save', 'k', 3, '')");
    const rows = (await run('status --flow ordered.ts')).stdout.split('\n').map((line) => line.split(/ {2,}/));
    expect(rows.slice(0, 3).map((row) => row[rows[0].indexOf('PARKED')])).toEqual(['PARKED', '0', '2']);
  });
});
