// Flow files are not type-checked, so these are mistakes that only a check at run time can catch.
import { aggregate, destination, executor, filter, flow, idempotent, key, strategies, writer, z } from 'vetro';
import { testFlow } from 'vetro/testing';
import { expect, it, onTestFinished } from 'vitest';

const ITEM = key('item', z.number());
const BATCH = key('batch', z.array(z.number()));
const OUT = destination('out');
const ROWS = writer('rows', async () => {});
const step = (more) => executor({ name: 'Step', publishes: [OUT], execute: () => {}, ...more });
const flowOf = (steps, options = {}) =>
  flow('mistakes', { input: ITEM, ...options }).stage('a', { retry: { attempts: 1 } }, ...(steps as [never]));
const gather = (more) => [
  aggregate({
    from: ITEM,
    into: BATCH,
    correlateBy: () => 'all',
    strategy: strategies.list(),
    completionSize: 2,
    ...more,
  }),
  step({}),
];

it.each([
  [async () => false, 'returned a promise, but it cannot be async'],
  [() => () => false, 'returned a function. Call it'],
  [() => 'false', "returned the text 'false'"],
  [
    (message) => {
      message.has(ITEM);
    },
    'it has no `return`',
  ],
])('fails a message whose condition is %s', async (condition, reason) => {
  await expect(flowOf([step({ isInterested: condition })])(1)).rejects.toThrow(reason);
  await expect(flowOf([step({})], { shouldStop: condition })(1)).rejects.toThrow(reason);
});

it.each([
  [() => 'text', true],
  [() => 0, false],
  [(_, message) => message.headers.missing, false],
])('reads the condition %s as an `if` would', async (condition, passes) => {
  let hasPassed = false;
  await flowOf([filter(ITEM, condition as never), step({ execute: () => (hasPassed = true) })])(1);
  expect(hasPassed).toBe(passes);
});

it.each([
  ['`partitionBy`', () => flowOf([step({})], { partitionBy: async () => 'a' })],
  ['`id`', () => flowOf([step({})], { id: async () => 'a' })],
  ["consumer's `id`", () => flowOf([idempotent({ id: (async () => 'a') as never })])],
  ['`correlateBy`', () => flowOf(gather({ correlateBy: async () => 'a' }))],
  ['completionPredicate', () => flowOf(gather({ completionPredicate: async () => false }))],
  ['`write`', () => flowOf([step({ execute: (_, { write }) => write(ROWS, Promise.resolve(1)) })])],
  ['`publish`', () => flowOf([step({ execute: (_, { publish }) => publish(OUT, Promise.resolve(1)) })])],
])('names %s where it meets a promise', async (name, make) => {
  const kit = await testFlow(make());
  onTestFinished(() => kit.stop());
  const { reason } = (await kit.send(1)) as { reason: string };
  expect(reason).toContain(name);
  expect(reason).toContain('cannot be async');
});

it.each([
  [{ isIntrested: () => false }, "there is no option 'isIntrested'. Did you mean 'isInterested'?"],
  [{ timeoutMs: 5 }, "'timeoutMs' is an option of the stage"],
  [{ *execute() {} }, "'execute' is a generator"],
])('refuses a plain object with %o', async (more, reason) => {
  await expect(flowOf([{ name: 'Plain', execute() {}, ...more }])(1)).rejects.toThrow(reason);
});
