import { setTimeout as sleep } from 'node:timers/promises';
import { Encoded, type Heard } from '../../tests/fleet/outsider.js';
import { drained } from '../rig/drain.js';
import { machineCpuMs } from '../rig/readings.js';
import { onSchedule, TICK_MS } from '../rig/schedule.js';
import { medianAnd99th } from '../rig/statistics.js';
import type { Course } from './course.js';

/** Median and 99th percentile, at 50 orders a second and at 70% of the full rate. */
export interface Latencies {
  readonly lightMs: readonly number[];
  readonly busyMs: readonly number[];
}

const LIGHT_PER_SECOND = 50;
/** Batch sizes and prefetch take a moment to follow a new load, so the orders of this time are not timed. */
const SETTLING_SECONDS = 1.5;
/** A lone order takes paths that a backlog leaves cold, in whatever batches. */
const LIGHT_SETTLING_SECONDS = 12;
const LONGEST_CALM_SECONDS = 10;
const CALM_CPU_MS = 150;

/** The servers go on tidying after a heavy load, and for longer after a contender that gave them more. */
async function calm(): Promise<void> {
  for (let seconds = 0; seconds < LONGEST_CALM_SECONDS; seconds++) {
    const before = machineCpuMs();
    await sleep(1000);
    if (machineCpuMs() - before < CALM_CPU_MS) return;
  }
}

export async function latencies(course: Course, fullRate: number, seconds: number): Promise<Latencies> {
  const { deployment, fleet, work } = course;
  const { outsider, queue } = deployment;
  const heardQueues = new Set<string | undefined>();
  const heardAt = new Map<string, number>();
  const hear = ({ body }: Heard): unknown => heardAt.set(JSON.parse(body).id, performance.now());

  async function listen(...names: string[]): Promise<void> {
    for (const name of names) heardQueues.add(name);
    await outsider.listen(names.map(queue), hear, 'now');
  }

  async function timeAt(perSecond: number, settlingSeconds: number): Promise<number[]> {
    const orders = work.orders(Math.ceil(perSecond * (settlingSeconds + seconds)));
    const encoded = orders.map((order) => new Encoded(order));
    const sentAt = new Float64Array(orders.length);
    const sends: Promise<void>[] = [];
    heardAt.clear();
    await onSchedule(orders.length, perSecond, (from, to, dueAt) => {
      // Waiting for the next tick is not the contender's doing, but a sender starved of CPU hides no delay.
      for (let at = from; at < to; at++) sentAt[at] = Math.min(performance.now(), dueAt(at) + TICK_MS);
      sends.push(outsider.publish(queue('incoming'), encoded.slice(from, to)));
    });
    await Promise.all(sends);
    const sample = [...orders.entries()].filter(([, { orderId }]) =>
      heardQueues.has(work.expected.get(orderId)?.queue),
    );
    await drained(fleet, sample.length, async () => sample.filter(([, { orderId }]) => heardAt.has(orderId)).length);
    return medianAnd99th(
      sample
        .filter(([at]) => at >= perSecond * settlingSeconds)
        .map(([at, { orderId }]) => (heardAt.get(orderId) as number) - (sentAt[at] as number)),
    );
  }

  // Hearing every order under load would take the CPU that is being measured. About a tenth need approval.
  await listen('approval');
  const busyMs = await timeAt(fullRate * 0.7, SETTLING_SECONDS);
  await listen('standard', 'priority');
  await calm();
  return { lightMs: await timeAt(LIGHT_PER_SECOND, LIGHT_SETTLING_SECONDS), busyMs };
}
