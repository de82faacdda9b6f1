/** A span of wall-clock time. */
export interface Period {
  readonly fromMs: number;
  readonly toMs: number;
}

/** A time during which the broker refused messages for one queue, or for one of its partitions. */
export interface Blockage extends Period {
  readonly queue: string;
}

/** The time during which a fault was applied. */
export interface Disturbance extends Period {
  readonly onlyBlocks?: boolean | undefined;
}

/** When things went wrong on purpose. Some repeats are allowed only if a fault can explain them. */
export interface Timeline {
  readonly disturbances: Disturbance[];
  readonly blockages: Blockage[];
  /** How long after its end a disturbance can still cause a repeat, as leases and sessions expire. */
  readonly aftermathMs: number;
}

/** How many disturbances can have affected something that happened during the period. */
export function disturbancesAffecting({ disturbances, aftermathMs }: Timeline, period: Period): number {
  return disturbances.filter(({ fromMs, toMs }) => fromMs <= period.toMs && toMs + aftermathMs >= period.fromMs).length;
}
