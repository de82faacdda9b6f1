import { expect, it } from 'vitest';
import { findBottleneck } from './bottleneck.js';

const load = (stage, more = {}) => ({
  stage,
  backlog: 0,
  rate: 100,
  latencyMs: 5,
  pause: null,
  problems: [],
  workerIds: [stage],
  ...more,
});

it('marks nothing while backlogs are short-lived or unknown', () => {
  expect(
    findBottleneck([load('a', { backlog: 200 }), load('b', { backlog: 5, rate: 0 }), load('c', { backlog: null })]),
  ).toBeNull();
});

it('marks the stage that takes longest to drain, not the longest backlog', () => {
  const found = findBottleneck([load('a', { backlog: 9000, rate: 1000 }), load('b', { backlog: 500, rate: 10 })]);
  expect(found).toMatchObject({ stage: 'b', cause: 'slow', drainS: 50 });
});

it.each([
  ['paused', { pause: 'stocktaking' }],
  ['unstaffed', { workerIds: [] }],
  ['outage', { problems: ['Redis is down'], rate: 0 }],
])('puts a standstill first: %s', (cause, more) => {
  expect(findBottleneck([load('a', { backlog: 9000 }), load('b', { backlog: 1, ...more })])).toMatchObject({
    stage: 'b',
    cause,
  });
});

it('looks past the queue to the slow stage of the same process, and no further', () => {
  const workerIds = ['one'];
  const stages = [
    load('a', { backlog: 900, workerIds }),
    load('b', { latencyMs: 400, workerIds }),
    load('c', { latencyMs: 900 }),
  ];
  expect(findBottleneck(stages)).toMatchObject({ stage: 'b', waitingAt: 'a' });
});
