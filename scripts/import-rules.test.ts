import { expect, it } from 'vitest';
import { cyclesIn, importProblem } from './import-rules.js';

it.each([
  ['shared/core', '@vetro/store'],
  ['shared/store', '@vetro/runtime'],
  ['shared/runtime', 'vetro'],
  ['shared/patterns', '@vetro/orders'],
  ['services/enrich', '@vetro/core'],
  ['services/enrich', '@vetro/operate'],
  ['services/enrich', '../../../shared/core/src/index.js'],
  ['services/gateway', '@vetro/orders'],
  ['examples', '@vetro/core'],
  ['cli', 'kafkajs'],
])('%s may not import %s', (home, specifier) => {
  expect(importProblem(home, `${home}/src/index.ts`, specifier)).toBeTypeOf('string');
});

it.each(['vetro', 'vetro/testing', '@vetro/orders', './rule.js', 'node:fs'])('a stage may import %s', (specifier) => {
  expect(importProblem('services/enrich', 'services/enrich/src/index.ts', specifier)).toBeUndefined();
});

it.each([
  ['stage/execute/attempt.ts', '../commit/settler.js', false],
  ['stage/commit/committer.ts', '../execute/execution.js', false],
  ['stage/transaction/slots.ts', '../commit/writers.js', false],
  ['stage/job.ts', './receive/claims.js', false],
  ['stage/receive/claims.ts', '../stage-worker.js', false],
  ['outbox/relay.ts', '../stage/job.js', false],
  ['stage/stage-worker.ts', '../flow/heartbeat.js', false],
  ['stage/commit/committer.ts', '../transaction/slots.js', true],
  ['stage/execute/attempt.ts', '../../batcher.js', true],
  ['stage/stage-worker.ts', './ordering/sequence-gate.js', true],
])('in the runtime, may %s import %s? %s', (file, specifier, isAllowed) => {
  expect(importProblem('shared/runtime', `shared/runtime/src/${file}`, specifier) === undefined).toBe(isAllowed);
});

it('tells a cycle from a diamond', () => {
  const diamond = { a: ['b', 'c'], b: ['d'], c: ['d'] };
  expect(cyclesIn(new Map(Object.entries(diamond)))).toEqual([]);
  expect(cyclesIn(new Map(Object.entries({ ...diamond, d: ['b'] })))).toEqual([['b', 'd', 'b']]);
});
