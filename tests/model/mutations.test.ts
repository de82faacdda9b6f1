import { describe, expect, it } from 'vitest';
import { loadBundled } from '../simulation/bundled.js';
import { MUTATIONS } from './mutations.js';

type Model = typeof import('./search.js');

const ENTRY = new URL('search.ts', import.meta.url);
const MOST_RUNS = 5000;

describe('the reference model, with a rule broken on purpose', () => {
  it('has a mutation for each of the eight rules', () => {
    expect([...new Set(MUTATIONS.map(({ rule }) => rule))]).toEqual([1, 2, 3, 4, 5, 6, 7, 8]);
  });

  it.each(MUTATIONS)(
    'fails when rule $rule is broken: $name',
    { timeout: 180_000 },
    async ({ changes, difference }) => {
      const model = await loadBundled<Model>(ENTRY, changes);
      const { failing } = await model.search({ seed: 1, runs: MOST_RUNS, lookFor: difference });
      expect(failing).toHaveLength(1);
    },
  );

  it('shrinks a failing case, and prints its seed and what is left', async () => {
    const model = await loadBundled<Model>(ENTRY, MUTATIONS.find(({ name }) => name.includes('grouped'))?.changes);
    const [failing] = (await model.search({ seed: 1, runs: MOST_RUNS })).failing;
    if (!failing) return expect.fail('No case failed');
    const shrunk = await model.shrink(failing);
    const report = model.reportOf(failing.seed, shrunk);
    expect(shrunk.testCase.stages).toHaveLength(1);
    expect(shrunk.testCase.rounds.flatMap(({ actions }) => actions).length).toBeLessThanOrEqual(2);
    expect(report).toContain(`--seed ${failing.seed} `);
    expect(report).toMatch(/step\d+: (write|batched sql)/);
  });

  it('refuses a mutation whose pattern no longer matches', async () => {
    const change = { file: 'shared/runtime/src/stage/job.ts', find: 'no such source', put: '' };
    await expect(loadBundled(ENTRY, [change])).rejects.toThrow(/Expected one place in .*job\.ts.*found 0/);
  });
});
