import { expect, it } from 'vitest';
import { retryable } from './failures.js';
import { OrderGuard } from './order-guard.js';
import { Publication } from './publication.js';
import { failuresFrom, messageTo } from './publish.test-support.js';

it('blocks a destination until every call that failed on it has settled', async () => {
  const guard = new OrderGuard<string>();
  const failure = retryable('the queue is full');
  const calls = [new Publication('The broker', 2), new Publication('The broker', 2)];
  const results = calls.map((call) => failuresFrom(call.result));
  for (const call of calls) guard.fail('full', call, messageTo('full', 'x'), failure);
  expect([guard.failureOf('full'), guard.failureOf('free')]).toEqual([failure, undefined]);
  calls[0].confirm();
  expect(guard.failureOf('full')).toBe(failure);
  calls[1].confirm();
  expect(guard.failureOf('full')).toBeUndefined();
  expect((await Promise.all(results)).map((failures) => failures.size)).toEqual([1, 1]);
});
