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

it('tells a cycle from a diamond', () => {
  const diamond = { a: ['b', 'c'], b: ['d'], c: ['d'] };
  expect(cyclesIn(new Map(Object.entries(diamond)))).toEqual([]);
  expect(cyclesIn(new Map(Object.entries({ ...diamond, d: ['b'] })))).toEqual([['b', 'd', 'b']]);
});
