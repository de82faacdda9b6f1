import { systemClock, within } from '@vetro/core';

export const ANSWER_MS = 30_000;
export const NO_ANSWER = `no answer within ${ANSWER_MS / 1000} s`;
const FAREWELL_MS = 5000;

/** Fails if the broker has not answered in time. Heartbeats find a dead connection sooner. */
export function answered<Result>(work: Promise<Result>): Promise<Result> {
  return within(systemClock, ANSWER_MS, work, () => new Error(NO_ANSWER));
}

/** Waits a little for a step of shutting down, and never fails. */
export async function farewell(work: Promise<unknown>): Promise<void> {
  await within(systemClock, FAREWELL_MS, work, () => new Error('no answer')).catch(() => {});
}
