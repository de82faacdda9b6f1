import { gateway } from '@vetro/gateway';
import { WorkerProcess } from '@vetro/runtime';
import { createDatabase, describeWith, eventually, startProxy } from '@vetro/test-servers';
import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest';
import { call } from './client.js';
import { notesFlow } from './notes-flow.js';

describeWith('postgres', 'a gateway apart from its stages', () => {
  let database;
  beforeAll(async () => {
    database = await createDatabase();
  });
  afterAll(() => database.drop());

  async function run(flow, env = {}, stages = ['gateway']) {
    const host = new WorkerProcess({
      flows: [flow],
      services: [gateway],
      stages,
      env: {
        PORT: '0',
        LOG_LEVEL: 'silent',
        DATABASE_URL: database.url,
        VETRO_GATEWAY_QUEUE_MS: '50000',
        VETRO_GATEWAY_WAIT_MS: '50000',
        ...env,
      },
    });
    let stopped;
    const stop = () => (stopped ??= host.stop());
    onTestFinished(stop);
    await host.start();
    await host.workers[0].started;
    const post = (headers, text = 'hello') => call(host.url, 'POST', `/api/${flow.name}`, { body: { text }, headers });
    const queued = async () => (await host.connections.transport.backlog(`${flow.name}.incoming`, 'none')).messages;
    return { host, post, queued, stop };
  }

  it('wants its token, and gets the outcome from another worker', async () => {
    const { host, post } = await run(notesFlow('guarded'), { VETRO_API_TOKEN: 's3cret' });
    await run(notesFlow('guarded'), {}, ['operate']);
    expect(await post()).toMatchObject({ status: 401, headers: { 'www-authenticate': 'Bearer' } });
    expect((await post({ authorization: 'Bearer s3cre' })).status).toBe(401);
    expect((await call(host.url, 'GET', '/api/guarded/a')).status).toBe(401);
    expect((await call(host.url, 'GET', '/healthz')).status).toBe(200);
    expect((await post({ authorization: 'Bearer s3cret' })).status).toBe(201);
  });

  it.each([
    ['requests', { VETRO_GATEWAY_MAX_REQUESTS: '1' }],
    ['bytes', { VETRO_GATEWAY_MAX_BYTES: '100' }],
  ])('holds only so many %s, and on a stop answers them 202', async (name, limit) => {
    const { post, queued, stop } = await run(notesFlow(name), { ...limit, VETRO_SHUTDOWN_MS: '200' });
    const waiting = post({}, 'x'.repeat(80));
    await eventually(async () => (await queued()) === 1);
    expect(await post()).toMatchObject({ status: 503, headers: { 'retry-after': '1' }, json: { code: 'busy' } });
    expect(await queued()).toBe(1);
    await stop();
    expect((await waiting).status).toBe(202);
  });

  it('answers 503 while its server is cut off or silent, and recovers', async () => {
    const proxy = await startProxy(database.url);
    onTestFinished(() => proxy.close());
    const { host, post } = await run(notesFlow('cut'), { DATABASE_URL: proxy.url, VETRO_GATEWAY_QUEUE_MS: '1000' });
    const async = { prefer: 'respond-async', 'idempotency-key': 'a' };
    for (const fail of [proxy.cut, proxy.stall]) {
      fail();
      expect(await post(async)).toMatchObject({ status: 503, json: { code: 'unavailable', id: 'a' } });
      expect((await call(host.url, 'GET', '/api/cut/a')).status).toBe(503);
      proxy.restore();
      await eventually(async () => (await post(async)).status === 202);
    }
  });

  it('does not start with routes that it cannot serve', async () => {
    const routes = ['/a', '/a', '/metrics'].map((path) => ({ method: 'POST', path }));
    await expect(run(notesFlow('clash', routes))).rejects.toThrow(/route POST \/a: .*\n.*route POST \/metrics: /);
  });
});
