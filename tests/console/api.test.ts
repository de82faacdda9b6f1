import { randomUUID } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { request } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { operatorConsole } from '@vetro/console';
import { WorkerProcess } from '@vetro/runtime';
import { eventually } from '@vetro/test-servers';
import { executor, flow, key, z } from 'vetro';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';

const JOB = key('job', z.object({ id: z.string(), text: z.string() }));
const RESULT = key('result', z.string());
const runs = new Map();
const work = executor({
  name: 'Work',
  needs: [JOB],
  gives: [RESULT],
  once: true,
  execute(message) {
    const { id, text } = message.get(JOB);
    runs.set(id, (runs.get(id) ?? 0) + 1);
    if (text === 'crash') throw new Error('It broke');
    message.set(RESULT, text);
  },
});
const jobs = flow('jobs', { input: JOB, output: RESULT, id: (job) => job.id }).stage(
  'operate',
  { retry: { attempts: 1 } },
  work,
);

const folder = mkdtempSync(join(tmpdir(), 'vetro-console-'));
const env = { PORT: '0', VETRO_DATA_DIR: folder, LOG_LEVEL: 'silent', VETRO_PREFIX: 'shop.' };
const placement = { flows: [jobs.definition], services: [operatorConsole] };
let host;

async function start(more = {}) {
  host = new WorkerProcess({ ...placement, env: { ...env, ...more } });
  await host.start();
  await host.workers[0].started;
}

function call(path, body, headers = {}) {
  return new Promise((resolve, reject) => {
    const options = {
      method: body ? 'POST' : 'GET',
      agent: false,
      headers: { 'content-type': 'application/json', ...headers },
    };
    request(`${host.url}/console/api/flows/jobs/${path}`, options, async (response) => {
      resolve({ http: response.statusCode, ...JSON.parse(Buffer.concat(await response.toArray()).toString()) });
    })
      .on('error', reject)
      .end(typeof body === 'string' ? body : JSON.stringify(body));
  });
}

const submit = (...bodies) =>
  host.workers[0].submissions.submit(
    bodies.map((body) => ({ body })),
    AbortSignal.timeout(50_000),
  );
const crash = (...ids) => submit(...ids.map((id) => ({ id, text: 'crash' })));
const failureOf = async (id) => call(`failure?ref=${(await call(`journey?id=${id}`)).failures[0].ref}`);
const openCount = async () => (await call('failures')).causes[0]?.count ?? 0;
const lastAction = async () => (await call('actions')).rows[0];
const bulk = (action, perSecond, once = randomUUID()) => call('bulk', { once, action, perSecond, code: 'fault' });

beforeAll(() => start());
afterAll(async () => {
  await host?.stop();
  rmSync(folder, { recursive: true, force: true });
});

describe('one failure', () => {
  it('is replayed once, also if it has failed again before the second request', async () => {
    await crash('twice');
    const { ref, version } = await failureOf('twice');
    const replay = () => call('settle', { ref, version, action: 'replay' });
    expect((await Promise.all([replay(), replay()])).map(({ done }) => done).sort()).toEqual([0, 1]);
    await eventually(async () => (await failureOf('twice')).status === 'open');
    expect(await replay()).toMatchObject({ repeated: true, done: 0 });
    expect(runs.get('twice')).toBe(2);
  });

  it('stays open after a bad edit, and goes through after a good one', async () => {
    const { ref, version } = await failureOf('twice');
    const edit = (body) => call('settle', { ref, version, action: 'replay', body });
    expect(await edit('{"id":"twice"}')).toMatchObject({ http: 422, fields: [{ path: 'text' }] });
    expect(await edit('')).toMatchObject({ http: 422 });
    expect(await edit('{"id":"twice","text":"fine"}')).toMatchObject({ done: 1 });
    await eventually(async () => (await call('journey?id=twice')).saved?.isFinal === true);
    expect((await call('journey?id=twice')).actions.map(({ kind }) => kind)).toEqual(['edit', 'replay']);
  });
});

describe('many failures', () => {
  const ids = Array.from({ length: 12 }, (_, n) => `many-${n}`);

  it('are each replayed once, at the rate, leaving out those that come later', async () => {
    await crash(...ids);
    const once = randomUUID();
    const began = Date.now();
    expect(await bulk('replay', 8, once)).toMatchObject({ total: 12 });
    expect(await bulk('replay', 8, once)).toMatchObject({ repeated: true });
    await crash('late');
    await eventually(async () => (await lastAction()).state === 'done');
    expect(Date.now() - began).toBeGreaterThanOrEqual(1250);
    await eventually(async () => (await openCount()) === 13);
    expect([...ids, 'late'].map((id) => runs.get(id))).toEqual([...ids.map(() => 2), 1]);
  });

  it('go on being discarded after a restart, until cancelled', async () => {
    await bulk('discard', 1);
    await host.stop();
    await start({ VETRO_HISTORY: 'off' });
    const { ref, done } = await lastAction();
    await eventually(async () => (await lastAction()).done > done);
    expect(await call('cancel', { ref })).toMatchObject({ cancelled: true });
    await eventually(async () => (await lastAction()).done + (await openCount()) === 13);
    expect(await lastAction()).toMatchObject({ state: 'cancelled', total: 13 });
    expect((await call('overview')).running).toEqual([]);
    expect(await openCount()).toBeGreaterThan(0);
  });
});

it('finds a message with no journey by its result, and still has the rates from before the restart', async () => {
  await submit({ id: 'unseen', text: 'fine' });
  await eventually(async () => Math.max(...(await call('overview')).stages[0].series.rate) > 0);
  expect(await call('journey?id=unseen')).toMatchObject({
    passages: [],
    saved: { text: '"fine"' },
  });
});

const once = 'abcdefgh';
it.each([
  [400, 'journey?id=%00'],
  [400, 'failure?ref=1e9'],
  [404, 'failure?ref=999999'],
  [404, 'constructor'],
  [404, 'bulk'],
  [400, 'bulk', { once, action: 'discard', perSecond: 0 }],
  [400, 'bulk', { once, action: 'discard', perSecond: 1, cdoe: 'fault' }],
  [400, 'pause', '{'],
  [404, 'pause', { once, stage: 'nowhere', reason: 'why not' }],
  [404, 'group', { once, aggregator: 0, key: 'k', action: 'discard' }],
  [413, 'trial', { once, body: 'x'.repeat(7_000_000) }],
  [415, 'resume', { once, stage: 'operate' }, { 'content-type': 'text/plain' }],
  [403, 'resume', { once, stage: 'operate' }, { origin: 'https://example.com' }],
  [403, 'overview', undefined, { host: 'example.com' }],
  [403, '../../../../', undefined, { host: 'example.com' }],
])('answers %i to a bad request for %s', async (http, path, body = undefined, headers = {}) => {
  expect(await call(path, body, headers)).toMatchObject({ http, detail: expect.any(String) });
});

it('refuses to start off loopback without its token, or with a trace URL that is none', () => {
  const make = (more) => () => new WorkerProcess({ ...placement, env: { ...env, ...more } });
  expect(make({ HOST: '0.0.0.0' })).toThrow('VETRO_ADMIN_TOKEN');
  expect(make({ VETRO_TRACE_URL: 'javascript:{traceId}' })).toThrow('VETRO_TRACE_URL');
});
