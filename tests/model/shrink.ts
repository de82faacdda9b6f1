import type { Case, Setup } from './case.js';
import { type RunOptions, runCase } from './run-case.js';

export interface FailingCase {
  readonly testCase: Case;
  readonly differences: readonly string[];
}

/** A smaller case has another schedule even under the same seed, so a race needs several chances to show again. */
const SCHEDULES = 6;

const PLAIN_SETUP: Omit<Setup, 'placement'> = {
  packing: true,
  concurrency: 500,
  capacity: 64,
  connections: 8,
  slowness: 0,
  shutdownMs: 100_000,
  input: 'input queue',
  encodesSlowly: false,
};

/** The simplest value of each field that has one. */
const SIMPLEST: Record<string, unknown> = {
  ...PLAIN_SETUP,
  afterwards: undefined,
  ordered: false,
  keys: 1,
  transactions: 1,
  ending: undefined,
  target: 0,
  oddity: 0,
  isOnlyFirstVersion: false,
  flakiness: 0,
  blocked: undefined,
  waitMs: 0,
  choice: 0,
};

/** Every value that is one removal or one simplification away, the larger changes first. */
function* smallerThan(value: unknown): Generator<unknown> {
  if (Array.isArray(value)) {
    for (let at = value.length - 1; at >= 0; at--) yield value.toSpliced(at, 1);
    for (const [at, element] of value.entries()) {
      // A block gives way to its steps.
      if (element?.kind && element.steps?.length > 0) yield value.toSpliced(at, 1, ...element.steps);
      if (element?.kind === 'send twice') yield value.with(at, { ...element, kind: 'send' });
      for (const smaller of smallerThan(element)) yield value.with(at, smaller);
    }
  } else if (typeof value === 'object' && value !== null) {
    for (const [name, field] of Object.entries(value)) {
      if (name in SIMPLEST && field !== SIMPLEST[name]) yield { ...value, [name]: SIMPLEST[name] };
      for (const smaller of smallerThan(field)) yield { ...value, [name]: smaller };
    }
  }
}

/** Such as `Rows` or `Rule 8`. */
export const kindOf = (difference = ''): string => /^Rule \d|^\S+/.exec(difference)?.[0] ?? '';

/** Makes the case smaller for as long as it goes on failing in the same way. */
export async function shrink(failing: FailingCase, options: RunOptions = {}): Promise<FailingCase> {
  const kind = kindOf(failing.differences[0]);
  async function stillFailing(candidate: Case): Promise<FailingCase | undefined> {
    for (let offset = 0; offset < SCHEDULES && candidate.stages.length > 0; offset++) {
      const testCase = { ...candidate, schedule: candidate.schedule + offset };
      const { differences } = await runCase(testCase, options);
      if (kindOf(differences[0]) === kind) return { testCase, differences };
    }
    return undefined;
  }

  let smallest = failing;
  for (let hasShrunk = true; hasShrunk; ) {
    hasShrunk = false;
    let candidates = [...smallerThan(smallest.testCase)] as Case[];
    for (let at = 0; at < candidates.length; at++) {
      const smaller = await stillFailing(candidates[at] as Case);
      if (!smaller) continue;
      smallest = smaller;
      hasShrunk = true;
      candidates = [...smallerThan(smallest.testCase)] as Case[];
      at--;
    }
  }
  return smallest;
}
