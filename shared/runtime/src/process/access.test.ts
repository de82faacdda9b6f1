import { expect, it } from 'vitest';
import { accessCheck, accessProblems } from './access.js';

it.each([
  [{}, 0],
  [{ HOST: 'localhost' }, 0],
  [{ HOST: '::1' }, 0],
  [{ HOST: '0.0.0.0' }, 1],
  [{ HOST: '::' }, 1],
  [{ HOST: '127.example' }, 1],
  [{ HOST: '0.0.0.0', TOKEN: ' ' }, 1],
  [{ HOST: '0.0.0.0', TOKEN: 't' }, 0],
  [{ HOST: '0.0.0.0', VETRO_ALLOW_ANONYMOUS: 'true' }, 0],
])('with %j, finds %i reasons not to start', (env, count) => {
  expect(accessProblems(env, 'TOKEN', 'gateway')).toHaveLength(count);
});

const host = 'localhost:3000';
const anonymous = { VETRO_ALLOW_ANONYMOUS: 'true' };

it.each([
  [{}, { host }, undefined],
  [{}, { host: '[::1]:3000' }, undefined],
  [{}, { host, origin: `http://${host}` }, undefined],
  [{}, { host, origin: 'http://localhost:8080' }, 403],
  [{}, { host, origin: 'null' }, 403],
  [{}, { host, 'sec-fetch-site': 'cross-site' }, 403],
  [{}, { host: 'localhost.example', 'sec-fetch-site': 'same-origin' }, 403],
  [anonymous, { host: 'orders.example' }, undefined],
  [anonymous, { host: 'orders.example', origin: 'https://other.example' }, 403],
  [{ TOKEN: 'abc' }, { host }, 401],
  [{ TOKEN: 'abc' }, { host, authorization: 'Bearer abcd' }, 401],
  [{ TOKEN: 'abc', ...anonymous }, { host }, 401],
  [{ TOKEN: 'abc' }, { host: 'orders.example', authorization: 'bearer abc' }, undefined],
])('with %j, answers %j with %s', (env, headers, status) => {
  expect(accessCheck(env, 'TOKEN')({ headers })?.status).toBe(status);
});

it('does not open the console along with an anonymous gateway', () => {
  expect(accessProblems({ HOST: '0.0.0.0', ...anonymous }, 'TOKEN', 'console', { waivable: false })).toHaveLength(1);
  expect(accessCheck(anonymous, 'TOKEN', { waivable: false })({ headers: { host: 'elsewhere.test' } })?.status).toBe(
    403,
  );
});
