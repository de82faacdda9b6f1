/** How early a timer may fire. */
export const TIMER_SLACK_MS = 20;

/**
 * The next multiple of `periodMs`. An idle process pays for each time that it wakes, hardly for what it then does,
 * so all its subscriptions keep to the same ticks.
 */
export const tickAfter = (timeMs: number, periodMs: number): number =>
  Math.ceil((timeMs + TIMER_SLACK_MS) / periodMs) * periodMs;

/** Short enough that work resumes within a second of a broker's return. */
export const backoffMs = (failures: number): number => Math.min(1000, 25 * 2 ** failures);
