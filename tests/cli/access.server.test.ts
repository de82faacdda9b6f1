import { createDatabase, describeWith, freePort } from '@vetro/test-servers';
import { expect, it, onTestFinished } from 'vitest';
import { call } from '../gateway/client.js';
import { runCommand, startWorker } from '../support/command.js';

const TOKENS = { VETRO_API_TOKEN: 'hunter2-api', VETRO_ADMIN_TOKEN: 'hunter2-admin' };
const bearing = (token) => ({ headers: { authorization: `Bearer ${token}` } });
const withLogin = (url) => Object.assign(new URL(url), { username: 'nobody', password: 'hunter2%2F' }).href;

describeWith(['postgres', 'rabbitmq', 'redis'], 'tokens and passwords', (urls) => {
  it('opens nothing but health off loopback without a token', async () => {
    const database = await createDatabase();
    onTestFinished(() => database.drop());
    const env = { ...TOKENS, HOST: '0.0.0.0', DATABASE_URL: database.url };
    const worker = await startWorker(['run', '--stages', 'gateway,console'], { env });
    onTestFinished(() => worker.kill());
    const get = (path, options?) => call(worker.url.replace('0.0.0.0', '127.0.0.1'), 'GET', path, options);
    const { VETRO_API_TOKEN: api, VETRO_ADMIN_TOKEN: admin } = TOKENS;

    for (const [path, token, other] of [
      ['/openapi.json', api, admin],
      ['/metrics', admin, api],
      ['/', admin, api],
      ['/console/app.js', admin, api],
      ['/console/api/flows/orders/overview', admin, api],
    ]) {
      const answers = await Promise.all([get(path), get(path, bearing(other)), get(path, bearing(token))]);
      expect([path, ...answers.map(({ status }) => status)]).toEqual([path, 401, 401, 200]);
    }
    expect((await get('/api/orders/a')).status).toBe(401);
    expect((await get('/healthz')).status).toBe(200);

    const [cookie] = (await get('/console/api/flows', bearing(admin))).headers['set-cookie'][0].split(';');
    expect(cookie).not.toContain('hunter2');
    expect((await get('/console/app.js', { headers: { cookie: `a=b; ${cookie}` } })).status).toBe(200);
    expect((await get('/console/app.js', { headers: { cookie: `${cookie.slice(0, -1)}!` } })).status).toBe(401);
    for (const path of ['/console/api/flows', '/metrics'])
      expect((await get(path, { headers: { cookie } })).status).toBe(401);
  });

  it('shows no password while its servers refuse the login or are away', async () => {
    const env = {
      ...TOKENS,
      LOG_LEVEL: 'trace',
      DATABASE_URL: `postgres://me:hunter2@127.0.0.1:${await freePort()}/shop?sslpassword=hunter2`,
      VETRO_BROKER_URL: withLogin(urls.rabbitmq),
      REDIS_URL: withLogin(urls.redis),
    };
    const worker = await startWorker(['run'], { env: { ...env, VETRO_GATEWAY_QUEUE_MS: '100' }, ready: false });
    onTestFinished(() => worker.kill());
    const commands = ['check --json', 'graph --format asyncapi', 'publish -'].map((line) =>
      runCommand(line.split(' '), { env }),
    );
    const [check, graph, publish] = (await Promise.all(commands)).map(({ stdout, stderr }) => stdout + stderr);
    const pages = await Promise.all([
      call(worker.url, 'GET', '/readyz'),
      call(worker.url, 'GET', '/metrics'),
      call(worker.url, 'GET', '/api/orders/a', bearing(TOKENS.VETRO_API_TOKEN)),
      call(worker.url, 'GET', '/console/api/flows/orders/overview', bearing(TOKENS.VETRO_ADMIN_TOKEN)),
    ]);
    expect(pages.map(({ status }) => status)).toEqual([503, 200, 503, 503]);
    for (const text of [graph, publish, worker.output, pages[0].text]) expect(text).toContain('127.0.0.1');
    expect([check, graph, publish, worker.output, ...pages.map(({ text }) => text)].join()).not.toContain('hunter2');
  });
});
