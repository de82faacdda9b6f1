import { setImmediate as yieldTurn } from 'node:timers/promises';
import type { StoreTransaction } from '@vetro/store';
import { beforeAll, describe, expect, it } from 'vitest';
import { loadBundled } from './bundled.js';
import type { Sabotage } from './fleet.js';

// SIMULATION_RUNS=100000 runs more schedules. SIMULATION_SEED=17 runs that one and prints each step.
const { SIMULATION_RUNS = '2000', SIMULATION_SEED } = process.env;

async function loadSimulate() {
  return (await loadBundled<typeof import('./simulate.js')>(new URL('simulate.ts', import.meta.url))).simulate;
}

function inTransactions(change: (open: StoreTransaction) => Partial<StoreTransaction>): Sabotage {
  return ({ store }) => ({
    store: {
      ...store,
      async begin(options) {
        const open = await store.begin(options);
        return { ...open, beginNext: () => undefined, ...change(open) };
      },
    },
  });
}

const SABOTAGES: [string, Sabotage, RegExp][] = [
  [
    'an inbox that takes every id for new',
    inTransactions((open) => ({
      insertInbox: (stage, entries) => open.insertInbox(stage, entries).then(() => entries.map(({ id }) => id)),
    })),
    /took effect too often/,
  ],
  [
    'a store that keeps no outbox',
    inTransactions((open) => ({
      record: (stage, record) => open.record(stage, { ...record, outbox: [] }),
    })),
    /is lost/,
  ],
  [
    'a commit that hides its failure',
    inTransactions((open) => ({ commit: () => open.commit().catch(() => open.rollBack()) })),
    /is lost/,
  ],
  [
    'a transport that does not wait for confirmation',
    ({ transport }) => ({
      transport: { ...transport, publish: async (messages) => void transport.publish(messages).catch(() => {}) },
    }),
    /is lost/,
  ],
  [
    "a store that forgets a key's unsent outputs",
    inTransactions((open) => ({ ordering: { ...open.ordering, holdFor: async () => {} } })),
    /out of order/,
  ],
  [
    'a repository that releases no claim',
    ({ idempotent }) => ({ idempotent: { ...idempotent, release: async () => {} } }),
    /claims held/,
  ],
];

if (SIMULATION_SEED)
  it('keeps every promise in the chosen schedule', async () => {
    const { simulate } = await import('./simulate.js');
    const lines: string[] = [];
    const { violations } = await simulate(Number(SIMULATION_SEED), { print: (line) => lines.push(line) });
    console.log(lines.join('\n'));
    expect(violations).toEqual([]);
  });

describe.skipIf(SIMULATION_SEED)('the simulated fleet', () => {
  let simulate: Awaited<ReturnType<typeof loadSimulate>>;
  beforeAll(async () => {
    simulate = await loadSimulate();
    // Every fault is an error, and nothing here reads its stack.
    const { stackTraceLimit } = Error;
    Error.stackTraceLimit = 0;
    return () => {
      Error.stackTraceLimit = stackTraceLimit;
    };
  });

  it('keeps every promise in every schedule', { timeout: 60_000 + Number(SIMULATION_RUNS) * 200 }, async () => {
    const failed: string[] = [];
    const seen = new Set<string>();
    for (let seed = 1; seed <= Number(SIMULATION_RUNS) && failed.length < 20; seed++) {
      const world = await simulate(seed);
      if (world.violations.length > 0)
        failed.push(`SIMULATION_SEED=${seed}: ${world.violations.slice(0, 3).join('; ')}`);
      for (const what of world.seen) seen.add(what);
      await yieldTurn();
    }
    expect(failed).toEqual([]);
    const faults = [
      'crash',
      'freeze',
      'stop',
      'pause',
      'outage',
      'deadlock',
      'commit unanswered',
      'publish in part',
      'publish slowly',
      'publish blocked',
    ];
    expect([...seen]).toEqual(expect.arrayContaining([...faults, 'park', 'run alone', 'renew outbox', 'delete inbox']));
  });

  it('runs the same for the same seed, and otherwise for another', async () => {
    const linesOf = async (seed: number): Promise<string> => {
      const lines: string[] = [];
      await simulate(seed, { print: (line) => lines.push(line) });
      return lines.join('\n');
    };
    const runs = new Set<string>();
    for (let seed = 1; seed <= 20; seed++) {
      const first = await linesOf(seed);
      expect(await linesOf(seed)).toBe(first);
      runs.add(first);
    }
    expect(runs.size).toBe(20);
  });

  it.each(SABOTAGES)('is caught out with %s', async (_, sabotage, violation) => {
    let found = '';
    for (let seed = 1; seed <= 5000 && !violation.test(found); seed++) {
      found = (await simulate(seed, { sabotage })).violations.join('\n');
      await yieldTurn();
    }
    expect(found).toMatch(violation);
  });
});
