import { setTimeout as sleep } from 'node:timers/promises';
import type { Fleet } from './fleet.js';

const STALLED_MS = 60_000;

export interface Drained {
  /** When the first and the last were seen to be done, by `performance.now()`. */
  readonly firstAt: number;
  readonly lastAt: number;
}

/** Polls `done` until it reaches `total`: seldom, as asking takes CPU too, but closely at both ends. */
export async function drained(fleet: Fleet, total: number, done: () => Promise<number>): Promise<Drained> {
  const startedAt = performance.now();
  let firstAt: number | undefined;
  let last = { at: startedAt, count: 0 };
  for (;;) {
    const count = await done();
    const at = performance.now();
    if (count > 0) firstAt ??= at;
    if (count >= total) return { firstAt: firstAt ?? at, lastAt: at };
    fleet.check();
    if (count === last.count && at - last.at > STALLED_MS) throw new Error(`It stalled at ${count} of ${total}`);
    // The last stage speeds up as those before it run dry, so the end comes sooner than the rate so far says.
    const rate = Math.max(count / (at - startedAt), (count - last.count) / (at - last.at));
    const waitMs = count === 0 ? 50 : Math.min((total - count) / rate / 5, 250);
    if (count > last.count) last = { at, count };
    await sleep(Math.max(waitMs, 10));
  }
}
