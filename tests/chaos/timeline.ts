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

/** How many disturbances can have caused a repeat between the first and the last of these events. */
export function disturbancesAround(timeline: Timeline, events: readonly { readonly atMs: number }[]): number {
  const times = events.map(({ atMs }) => atMs);
  const [firstMs, lastMs] = [Math.min(...times), Math.max(...times)];
  const { disturbances, aftermathMs } = timeline;
  return disturbances.filter(({ fromMs, toMs }) => fromMs <= lastMs && toMs + aftermathMs >= firstMs).length;
}

/** The times of day, as the run's log prints them. */
export function timesOf(events: readonly { readonly atMs: number }[]): string {
  return events.map(({ atMs }) => new Date(atMs).toISOString().slice(11, 23)).join(', ');
}
