import { type Deployment, ORDER_OUTPUTS } from '../../tests/fleet/deployment.js';
import { Encoded } from '../../tests/fleet/outsider.js';
import type { Workload } from '../../tests/fleet/workload.js';
import { drained } from '../rig/drain.js';
import type { Fleet, Member } from '../rig/fleet.js';
import { cpuMs, machineCpuMs } from '../rig/readings.js';
import { sum } from '../rig/statistics.js';

/** A contender, running. */
export interface Course {
  readonly deployment: Deployment;
  readonly fleet: Fleet;
  readonly entrances: readonly Member[];
  readonly work: Workload;
}

export interface Lap {
  readonly rate: number;
  readonly workersCpuMs: readonly number[];
  /** All that the machine did besides the workers and this process. */
  readonly serversCpuMs: number;
}

/** Frozen for longer, a worker loses its broker session, and first has to join again. */
const LONG_FREEZE_MS = 5000;

/**
 * Lays a backlog down while the entrance is frozen, and times all of its drain. The middle alone would flatter a
 * contender whose early stages run ahead, as their work would be done before the clock starts.
 */
export async function lap({ deployment, fleet, entrances, work }: Course, count: number): Promise<Lap> {
  const { outsider, queue } = deployment;
  const outputs = ORDER_OUTPUTS.map(queue);
  const orders = work.orders(count).map((order) => new Encoded(order));
  const before = await outsider.count(outputs);
  const frozenAt = performance.now();
  for (const { child } of entrances) child.kill('SIGSTOP');
  await outsider.publish(queue('incoming'), orders);

  const pids = [process.pid, ...fleet.members.map(({ pid }) => pid)];
  const readCpu = (): number[] => [machineCpuMs(), ...pids.map(cpuMs)];
  const cpuBefore = readCpu();
  const thawedAt = performance.now();
  for (const { child } of entrances) child.kill('SIGCONT');
  const { firstAt, lastAt } = await drained(fleet, count, async () => (await outsider.count(outputs)) - before);
  const [machine = 0, own = 0, ...workersCpuMs] = readCpu().map((ms, at) => ms - (cpuBefore[at] as number));

  await outsider.purge([...outputs, queue('stage.aggregate')]);
  const startedAt = thawedAt - frozenAt > LONG_FREEZE_MS ? firstAt : thawedAt;
  return { rate: (count / (lastAt - startedAt)) * 1000, workersCpuMs, serversCpuMs: machine - own - sum(workersCpuMs) };
}
