import { setTimeout as sleep } from 'node:timers/promises';

export const TICK_MS = 10;

/** Calls `send` with the numbers `from` up to `to` as they fall due, whatever became of the earlier ones. */
export async function onSchedule(
  count: number,
  perSecond: number,
  send: (from: number, to: number, dueAt: (number: number) => number) => unknown,
): Promise<void> {
  const startedAt = performance.now();
  const dueAt = (number: number): number => startedAt + (number * 1000) / perSecond;
  for (let sent = 0; sent < count; await sleep(Math.max(TICK_MS, dueAt(sent) - performance.now()))) {
    const due = Math.min(Math.floor(((performance.now() - startedAt) * perSecond) / 1000) + 1, count);
    if (due > sent) await send(sent, due, dueAt);
    sent = due;
  }
}
