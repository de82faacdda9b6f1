import { systemClock, within } from '@vetro/core';

const ANSWER_MS = 30_000;
const FAREWELL_MS = 5000;

/** Fails if the broker has not answered in time. Heartbeats find a dead connection sooner. */
export function answered<Result>(work: Promise<Result>, onLate?: () => void): Promise<Result> {
  return within(systemClock, ANSWER_MS, work, () => {
    // After the failure, so that the caller hears of the delay and not of what `onLate` breaks.
    if (onLate) queueMicrotask(onLate);
    return new Error(`no answer within ${ANSWER_MS / 1000} s`);
  });
}

/** Waits a little for a step of shutting down, and never fails. */
export async function farewell(work: Promise<unknown>): Promise<void> {
  await within(systemClock, FAREWELL_MS, work, () => new Error('no answer')).catch(() => {});
}
