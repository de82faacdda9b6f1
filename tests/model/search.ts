// The entry point of the bundle that the tests and the command run.

import { setImmediate as nextTick } from 'node:timers/promises';
import { describeCase } from './describe.js';
import { generateCase } from './generate.js';
import { type RunOptions, runCase } from './run-case.js';
import { type FailingCase, shrink } from './shrink.js';

export { generateCase, runCase, shrink };

export interface SearchOptions extends RunOptions {
  readonly seed: number;
  readonly runs: number;
  /** The search ends once this many cases have failed. One unless set. */
  readonly mostFailures?: number;
  /** If set, a case counts as failing only if one of its differences matches. */
  readonly lookFor?: RegExp;
}

export interface FailingSeed extends FailingCase {
  readonly seed: number;
}

export interface SearchResult {
  readonly runs: number;
  readonly failing: readonly FailingSeed[];
  /** For each building block, quirk and fault, the number of cases that reached it. */
  readonly reached: ReadonlyMap<string, number>;
}

/** Runs the cases of consecutive seeds. */
export async function search({
  seed: first,
  runs,
  mostFailures = 1,
  lookFor = /^/,
  ...options
}: SearchOptions): Promise<SearchResult> {
  const failing: FailingSeed[] = [];
  const reached = new Map<string, number>();
  // Every fault is an error, and nothing here reads its stack.
  const { stackTraceLimit } = Error;
  Error.stackTraceLimit = 0;
  let seed = first;
  try {
    for (; seed < first + runs && failing.length < mostFailures; seed++) {
      const testCase = generateCase(seed);
      const { differences, seen } = await runCase(testCase, options);
      if (differences.some((text) => lookFor.test(text))) failing.push({ seed, testCase, differences });
      for (const what of seen) reached.set(what, (reached.get(what) ?? 0) + 1);
      await nextTick();
    }
  } finally {
    Error.stackTraceLimit = stackTraceLimit;
  }
  return { runs: seed - first, failing, reached };
}

/** What a person needs to know of a case that has been shrunk. */
export function reportOf(seed: number, { testCase, differences }: FailingCase): string {
  return [
    `Seed ${seed} fails. To see each step: npm run model -- --seed ${seed} --runs 1 --trace`,
    'The shrunk case:',
    describeCase(testCase),
    'The differences:',
    ...differences,
  ].join('\n');
}
