import { randomUUID } from 'node:crypto';
import { AGGREGATED, aggregate, executor, flow, groupController, key, strategies, z } from 'vetro';
import { startFleet, until } from './fleet.js';

const NUMBER = key('number', z.number());
const NUMBERS = key('numbers', z.array(z.number()));
const WAVE = 1000;

/** Opens the groups on one worker, with deadlines as far apart as their arrivals, and waits for every timeout. */
export async function openGroups(url: string, groups: number, timeoutMs: number) {
  const dueAt = new Float64Array(groups);
  const lateMs = new Float64Array(groups);
  let fired = 0;
  const waiting = flow(`bench-${randomUUID()}`, { input: NUMBER }).stage(
    'group',
    aggregate({
      from: NUMBER,
      into: NUMBERS,
      correlateBy: (message) => message.get(NUMBER),
      strategy: strategies.list(),
      completionTimeoutMs: timeoutMs,
    }),
    executor({
      name: 'Time',
      needs: [AGGREGATED],
      execute(message) {
        const n = Number(message.get(AGGREGATED).key);
        lateMs[n] = Date.now() - (dueAt[n] as number);
        fired++;
      },
    }),
  );
  const fleet = await startFleet(waiting, url, 1);
  try {
    for (let from = 0; from < groups; from += WAVE) {
      const numbers = Array.from({ length: Math.min(WAVE, groups - from) }, (_, at) => from + at);
      // A little before the stored deadline, so lateness is overstated by the time that a wave takes.
      dueAt.fill(Date.now() + timeoutMs, from, from + WAVE);
      await fleet.send(numbers);
      await fleet.idle();
    }
    const open = await groupController(waiting, { sql: fleet.sql, prefix: '' }).openCount();
    await until('every timeout', () => fired >= groups);
    lateMs.sort();
    const peakMb = process.resourceUsage().maxRSS / 1024;
    return { open, peakMb, medianLateMs: lateMs[groups >> 1] as number, mostLateMs: lateMs.at(-1) as number };
  } finally {
    await fleet.stop();
  }
}
