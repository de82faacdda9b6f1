import { silentLog } from '@vetro/core';
import { expect, it, onTestFinished } from 'vitest';
import { listen } from './listener.js';
import { metricsRoute } from './metrics-route.js';
import { readSettings } from './settings.js';

it.each([
  [{}, undefined, 200],
  [{ VETRO_ADMIN_TOKEN: 'admin' }, undefined, 200],
  [{ VETRO_METRICS_TOKEN: 'own' }, undefined, 401],
  [{ HOST: '0.0.0.0' }, undefined, 403],
  [{ HOST: '0.0.0.0', VETRO_METRICS: 'public' }, undefined, 200],
  [{ HOST: '0.0.0.0', VETRO_ADMIN_TOKEN: 'admin' }, undefined, 401],
  [{ HOST: '0.0.0.0', VETRO_ADMIN_TOKEN: 'admin' }, 'admin', 200],
  [{ HOST: '0.0.0.0', VETRO_METRICS_TOKEN: 'own', VETRO_METRICS: 'public' }, 'wrong', 401],
  [{ HOST: '0.0.0.0', VETRO_METRICS_TOKEN: 'own' }, 'own', 200],
])('with %o, the token %s gets %i', async (env, token, status) => {
  const handle = metricsRoute(async () => 'figures', { settings: readSettings(env), env, log: silentLog });
  const listener = await listen('127.0.0.1', 0, { handle, problem: () => 'an outage' });
  onTestFinished(() => listener.close());
  const response = await fetch(`${listener.url}/metrics`, { headers: token && { authorization: `Bearer ${token}` } });
  expect([response.status, (await response.text()) === 'figures']).toEqual([status, status === 200]);
});
