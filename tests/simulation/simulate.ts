import { SUBMISSION_HEADER } from '@vetro/runtime';
import { Fleet, type Sabotage } from './fleet.js';
import { drawScenario, STAGES } from './scenario.js';
import { brokenPromises } from './verdict.js';
import { World } from './world.js';

const INNER_QUEUES = ['sim.incoming', ...STAGES.map((stage) => `sim.stage.${stage}`)];
const SETTLE_MS = 600_000;
const FAULTS = ['crash', 'crash', 'freeze', 'freeze', 'stop', 'stop', 'pause', 'outage', 'outage', 'flush', 'revoke'];

function strike(fleet: Fleet, fault: string): void {
  const { world } = fleet;
  const forMs = 1 + world.below(world.pick([30, 3 * fleet.scenario.tuning.leaseMs]));
  const worker = world.pick([...fleet.workers].filter(({ life }) => !life.frozen));
  if (fault === 'outage') {
    const server = world.pick(['store', 'broker', 'repository', 'api'] as const);
    world.note(server, 'outage');
    world.downUntil[server] = world.now + forMs;
    if (server === 'store') fleet.tables.disconnect();
    if (server === 'broker') fleet.broker.revoke();
  } else if (fault === 'flush') fleet.entries.clear();
  else if (fault === 'revoke') fleet.broker.revoke(world.pick(INNER_QUEUES));
  else if (worker && fault === 'crash') fleet.crash(worker);
  else if (worker && fault === 'freeze') fleet.freeze(worker, forMs);
  else if (worker?.stopping !== false) return;
  else if (fault === 'stop') void fleet.stop(worker);
  else fleet.pause(worker, () => !worker.stopping, forMs);
}

/** Nothing is queued, in the outbox or in any worker's hands. */
function isSettled({ tables, broker, workers, scenario }: Fleet): boolean {
  // This is asked at every step, so the cheapest comes first.
  for (const { life, group, stopping } of workers) {
    if (life.frozen || stopping || group.stages.some(({ worker }) => worker.tally.inHand.size > 0)) return false;
  }
  return (
    workers.size === scenario.placement.length &&
    broker.isIdle() &&
    INNER_QUEUES.every((queue) => broker.messages(queue).length === 0) &&
    tables.list('outbox').length === 0
  );
}

/** One schedule: faults, then calm, then a stop. The world that it returns has the violations. */
export async function simulate(
  seed: number,
  { sabotage, print }: { sabotage?: Sabotage; print?: (line: string) => void } = {},
): Promise<World> {
  const world = new World(seed, print);
  const scenario = drawScenario(world);
  print?.(JSON.stringify(scenario));
  const fleet = new Fleet(world, scenario, sabotage);
  let unsent = scenario.requests.length;
  let sendInMs = 0;
  for (const [at, request] of scenario.requests.entries()) {
    if (world.chance(0.4)) sendInMs += world.below(60);
    const headers = { [SUBMISSION_HEADER]: `s${at}` };
    world.after(sendInMs, () => {
      void fleet.broker.publish([{ queue: 'sim.incoming', body: Buffer.from(JSON.stringify(request)), headers }]);
      unsent--;
    });
  }

  // Faults are spaced in steps, not time, so that they fall where the work is.
  world.flakiness = world.pick([0, 0.02, 0.1]);
  for (let left = scenario.faults, { crashes } = scenario; left > 0; left--) {
    const step = world.steps + 1 + world.below(world.pick([10, 120, 250]));
    await world.runUntil(() => world.steps >= step, SETTLE_MS);
    const fault = world.pick(FAULTS);
    if (fault !== 'crash' || crashes-- > 0) strike(fleet, fault);
  }
  world.flakiness = 0;

  const settle = () => world.runUntil(() => unsent === 0 && isSettled(fleet), SETTLE_MS);
  if (!(await settle())) {
    world.violations.push('the fleet never settled');
    return world;
  }
  fleet.closing = true;
  for (const worker of fleet.workers) void fleet.stop(worker);
  if (!(await world.runUntil(() => fleet.workers.size === 0, SETTLE_MS))) world.violations.push('a stop never ended');
  await world.runUntil(() => false, SETTLE_MS);
  world.violations.push(...brokenPromises(fleet));
  return world;
}
