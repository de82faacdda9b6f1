import * as vetro from 'vetro';
import { testExecutor, testFlow } from 'vetro/testing';
import { expect, it, onTestFinished, vi } from 'vitest';

const A = vetro.key('a', vetro.z.any());
const run = () => {};
const step = vetro.executor({ name: 'Step', execute: run });
const empty = vetro.flow('f', { input: A });
const whole = empty.stage('s', step);

const OUT = vetro.destination('out');
const calling = (execute) => empty.stage('s', vetro.executor({ name: 'Call', publishes: [OUT], execute }))(1);

const CALL = {
  flow: (more) => vetro.flow('f', { input: A, ...more }),
  stage: (more) => empty.stage('s', more, step)(1),
  call: (more) => whole(1, more),
  publish: (more) => calling((_, { publish }) => publish(OUT, 1, more)),
  reply: (more) => calling((_, { reply }) => reply(1, more)),
  async kitSend(more) {
    const kit = await testFlow(whole);
    await kit.send(1, more).finally(() => kit.stop());
  },
  destination: (more) => vetro.destination('d', more),
  lookup: (more) => vetro.lookup('l', { load: run, ...more }),
  executor: (more) => vetro.executor({ ...step, ...more }),
  messageObject: (more) => vetro.messageObject('o', A.schema).executor({ name: 'H', handle: run, ...more }),
  elsewhere: (more) => vetro.elsewhere(more),
  dependency: (more) => vetro.dependency('d', { start: run, ...more }),
  toCsv: (more) => vetro.toCsv([], more),
  toXml: (more) => vetro.toXml({}, more),
  readRecords: (more) => vetro.readRecords([], more).next(),
  start: (more) => vetro.start(whole, more),
  testFlow: (more) => testFlow(whole, more),
  testExecutor: (more) => testExecutor(step, more),
};

it.each([
  ...Object.keys(CALL).map((name) => [name, { typo: 1 }, "there is no option 'typo'"]),
  ['flow', { partitionBy: 'id' }, 'partitionBy must be a function'],
  ['flow', { routes: [{ method: 'GET', path: '/', code: 1 }] }, "there is no option 'routes.0.code'"],
  ['flow', { routes: [{ path: '/' }] }, 'routes.0.method must be set'],
  ['flow', { migrations: [{ version: 1, name: 'a', sql: '', down: '' }] }, "there is no option 'migrations.0.down'"],
  ['stage', { retry: { tries: 2 } }, "there is no option 'retry.tries'"],
  ['stage', { retry: 3 }, 'retry must be an object; found 3'],
  ['stage', { retry: { attempts: 0 } }, 'retry.attempts must be at least 1; found 0'],
  ['call', { onPublish: true }, 'onPublish must be a function'],
  ['publish', { id: 7 }, 'id must be text'],
  ['publish', { headers: { count: 7 } }, 'headers must be an object of texts'],
  ['publish', { headers: new Headers({ a: 'b' }) }, 'headers must be an object of texts'],
  ['reply', { status: 99 }, 'status must be from 200 to 599'],
  ['lookup', { cache: { ttlMs: 1, max: 1 } }, "there is no option 'cache.max'"],
  ['executor', { needs: ['a'] }, 'needs.0 must be a key'],
  ['toCsv', { header: 'no' }, 'header must be true or false'],
  ['toCsv', { delimiter: ':' }, 'delimiter must be a comma, a semicolon, a tab or |; found :'],
  ['start', { stages: 's' }, 'stages must be a list'],
  ['testFlow', { now: '2030' }, 'now must be a date'],
])('%s refuses %j', async (name, options, problem) => {
  const error = await (async () => CALL[name](options))().catch((thrown) => thrown);
  expect(error).toBeInstanceOf(vetro.UsageError);
  expect(error.problems.map((text) => text.replace(/^.*?: /, ''))).toEqual([problem]);
});

it('serve exits with 2 on an unknown option', async () => {
  onTestFinished(() => vi.restoreAllMocks());
  const exit = vi.spyOn(process, 'exit').mockImplementation(run);
  const write = vi.spyOn(process.stderr, 'write').mockImplementation(run);
  await vetro.serve(whole, { stage: 's' });
  expect([write.mock.calls, exit.mock.calls]).toEqual([[["serve: there is no option 'stage'\n"]], [[2]]]);
});

it('lets an instance of a class have fields of its own', () => {
  const instance = new (class {
    name = 'Tax';
    rate = 0.2;
    execute() {}
  })();
  expect(vetro.executor(instance)).toBe(instance);
});
