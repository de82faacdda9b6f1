import { swap } from '@vetro/core';
import { SUBMISSION_HEADER } from '@vetro/runtime';
import { type Fault, strike } from './faults.js';
import { Fleet, type Sabotage } from './fleet.js';
import { PROCESS, simulatedFlow, statements } from './flow.js';
import type { Life } from './life.js';
import { brokenPromises } from './promises.js';
import { drawScenario } from './scenario.js';
import { World } from './world.js';

const SETTLE_MS = 600_000;
const FAULTS: Fault[] = [
  ...(['crash', 'freeze', 'stop'] as const).flatMap((fault) => [fault, fault]),
  ...(['store outage', 'broker outage', 'repository outage', 'api outage'] as const),
  ...(['pause', 'flush', 'revoke', 'block'] as const),
];

/** One schedule: faults, then calm, then a stop. The world that it returns has the violations. */
export async function simulate(
  seed: number,
  { sabotage, print }: { sabotage?: Sabotage; print?: (line: string) => void } = {},
): Promise<World> {
  const world = new World(seed, print);
  const scenario = drawScenario(world);
  print?.(JSON.stringify(scenario));
  let killed = 0;
  const kill = (life: Life): void => {
    const worker = [...fleet.workers].find((one) => one.life === life);
    if (!worker) return;
    killed++;
    fleet.crash(worker);
  };
  const fleet: Fleet = new Fleet(world, {
    ...scenario,
    flow: simulatedFlow(scenario),
    statements,
    swaps: (life) => [swap(PROCESS, { life, die: () => kill(life) })],
    sabotage,
  });
  let unsent = scenario.requests.length;
  let sendInMs = 0;
  for (const [at, request] of scenario.requests.entries()) {
    if (world.chance(0.4)) sendInMs += world.below(60);
    const headers = { [SUBMISSION_HEADER]: `s${at}` };
    const body = Buffer.from(JSON.stringify(request));
    world.after(sendInMs, () => {
      void fleet.broker.queues.publish([{ queue: 'sim.incoming', body, headers }]);
      unsent--;
    });
  }

  // Faults are spaced in steps, not time, so that they fall where the work is.
  world.flakiness = world.pick([0, 0.02, 0.1]);
  for (let left = scenario.faults, { crashes } = scenario; left > 0; left--) {
    const step = world.steps + 1 + world.below(world.pick([10, 120, 250]));
    await world.runUntil(() => world.steps >= step, SETTLE_MS);
    const fault = world.pick(FAULTS);
    const forMs = 1 + world.below(world.pick([30, 3 * scenario.tuning.leaseMs]));
    if (fault !== 'crash' || crashes-- > 0) strike(fleet, fault, forMs);
  }
  world.flakiness = 0;

  if (!(await world.runUntil(() => unsent === 0 && fleet.isSettled(), SETTLE_MS))) {
    world.violations.push('the fleet never settled');
    return world;
  }
  await fleet.close(SETTLE_MS);
  world.violations.push(...brokenPromises(fleet, scenario, killed));
  return world;
}
