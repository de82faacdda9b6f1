import { DEFAULT_TUNING, type Tuning } from '@vetro/runtime';
import type { World } from './world.js';

/** The last two run after the caller's answer, and the last on the parts that the one before emits. */
export const STAGES = ['check', 'book', 'save', 'split', 'tally'] as const;
export type StageName = (typeof STAGES)[number];

/** How a stage makes its effect. */
export type Style = 'writer' | 'sql' | 'guarded writer' | 'guarded sql';

/** What a message does at the stage that it names. */
export type Trait =
  | 'healthy'
  | 'flaky'
  | 'hangs once'
  | 'stops'
  | 'rejected'
  | 'faulty'
  | 'breaks a constraint'
  | 'refused by its writer'
  | 'too large'
  | 'deadly';

export interface Request {
  readonly id: string;
  readonly key: string;
  /** Its place among all that are sent. A repeat has that of the first. */
  readonly n: number;
  readonly trait: Trait;
  readonly at: StageName;
}

export interface Scenario {
  readonly ordered: boolean;
  readonly styles: Readonly<Record<'book' | 'save' | 'tally', Style>>;
  /** The stages of each process. */
  readonly placement: readonly (readonly StageName[])[];
  readonly capacity: number;
  /** How many connections a process has for messages' own transactions. */
  readonly connections: number;
  /** The share of publishes that are slow. */
  readonly slowness: number;
  readonly requests: readonly Request[];
  readonly faults: number;
  /** Crashes that are no message's doing. Fewer than would convict a bystander. */
  readonly crashes: number;
  readonly hangs: boolean;
  readonly tuning: Tuning;
}

const STYLES: Style[] = ['writer', 'sql', 'guarded writer', 'guarded sql'];
const TRAITS: Trait[] = [
  'flaky',
  'flaky',
  'stops',
  'rejected',
  'faulty',
  'breaks a constraint',
  'refused by its writer',
  'too large',
];
const PLACEMENTS: Scenario['placement'][] = [
  [STAGES],
  [STAGES, STAGES],
  [STAGES, STAGES, ['book', 'save']],
  [['check'], ['book'], ['book'], ['save'], ['save'], ['split', 'tally']],
  [['check', 'book'], ['check', 'book'], STAGES.slice(2), STAGES.slice(2)],
];

export function drawScenario(world: World): Scenario {
  const hangs = world.chance(0.1);
  // Faults fall in the first few hundred steps, so a short schedule spends more of itself on them than a long one.
  const count = world.chance(0.08) ? 5 + world.below(8) : 2 + world.below(2);
  const keys = 1 + world.below(Math.min(4, count - 1));
  const requests: Request[] = [];
  let deadly = world.chance(0.15) ? 1 + world.below(2) : 0;
  const crashes = deadly > 0 ? 0 : world.below(5);
  for (let n = 0; n < count; n++) {
    const earlier = world.chance(0.25) ? world.pick(requests) : undefined;
    if (earlier) {
      const conflicts = earlier.trait === 'healthy' && world.chance(0.4);
      requests.push(conflicts ? { ...earlier, n } : earlier);
      continue;
    }
    let trait = world.chance(0.6) ? 'healthy' : world.pick(TRAITS);
    if (hangs && world.chance(0.2)) trait = 'hangs once';
    if (world.chance(0.4) && deadly-- > 0) trait = 'deadly';
    const needsEffect = trait === 'breaks a constraint' || trait === 'refused by its writer';
    const at = world.pick<StageName>(needsEffect ? ['book', 'save', 'tally'] : ['check', 'book', 'save', 'tally']);
    requests.push({ id: `m${n}`, key: `k${world.below(keys)}`, n, trait, at });
  }
  return {
    ordered: world.chance(0.35),
    styles: { book: world.pick(STYLES), save: world.pick(STYLES), tally: world.pick(STYLES) },
    placement: world.pick(PLACEMENTS),
    capacity: world.pick([1, 4, 64, 64]),
    connections: world.pick([1, 8]),
    slowness: world.pick([0, 0.25]),
    requests,
    faults: world.below(9),
    crashes,
    hangs,
    tuning: {
      ...DEFAULT_TUNING,
      packing: world.chance(0.8),
      concurrency: world.pick([1, 3, 500]),
      timeoutMs: hangs ? 3000 : world.pick([60_000, Number.POSITIVE_INFINITY]),
      // One that waits for a hung message's locks can pass its own deadline.
      attempts: hangs ? 8 : 2,
      transactions: world.pick([1, 4]),
      retryDelayMs: 20,
      leaseMs: 400,
      maxCrashes: Math.max(3, crashes + 1),
      shutdownMs: world.pick([5, 40, 5000]),
    },
  };
}
