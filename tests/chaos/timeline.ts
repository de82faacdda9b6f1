/** A span of wall-clock time. */
export interface Period {
  readonly fromMs: number;
  readonly toMs: number;
}

/** When things went wrong on purpose. Some repeats are allowed only if a fault can explain them. */
export interface Timeline {
  /** The time of each fault that can interrupt a worker or lose a confirmation. */
  readonly disturbances: Period[];
  /** How long after its end a disturbance can still cause a repeat, as leases and sessions expire. */
  readonly aftermathMs: number;
}

/**
 * How many disturbances can have caused a repeat among these events. Give `sentAtMs` if a second copy of the message
 * repeats the event: a fault may have made that copy at any time since, and both copies may then wait in a backlog.
 */
export function disturbancesAround(
  timeline: Timeline,
  events: readonly { readonly atMs: number }[],
  sentAtMs = Number.POSITIVE_INFINITY,
): number {
  const times = events.map(({ atMs }) => atMs);
  const [firstMs, lastMs] = [Math.min(sentAtMs, ...times), Math.max(...times)];
  const { disturbances, aftermathMs } = timeline;
  return disturbances.filter(({ fromMs, toMs }) => fromMs <= lastMs && toMs + aftermathMs >= firstMs).length;
}

/** The times of day, as the run's log prints them. */
export function timesOf(events: readonly { readonly atMs: number }[]): string {
  return events.map(({ atMs }) => new Date(atMs).toISOString().slice(11, 23)).join(', ');
}
