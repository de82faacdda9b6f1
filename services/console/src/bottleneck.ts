import type { StageStatus } from '@vetro/runtime';

/** A backlog that is shorter, or gone sooner, is only messages on their way. */
const LEAST_BACKLOG = 20;
const LEAST_DRAIN_S = 3;

interface StageLoad extends Pick<StageStatus, 'stage' | 'backlog' | 'rate' | 'latencyMs' | 'pause' | 'problems'> {
  readonly workerIds: readonly string[];
}

export interface Bottleneck {
  readonly stage: string;
  readonly cause: 'paused' | 'unstaffed' | 'outage' | 'slow';
  readonly backlog: number;
  /** The stage in whose queue the backlog stands. */
  readonly waitingAt: string;
  /** Seconds until it is gone, if nothing more came. Null where nothing moves. */
  readonly drainS: number | null;
}

function standstillOf({ pause, workerIds, problems, rate }: StageLoad): Bottleneck['cause'] | undefined {
  if (pause !== null) return 'paused';
  if (workerIds.length === 0) return 'unstaffed';
  return problems.length > 0 && rate === 0 ? 'outage' : undefined;
}

/** The stage that holds the flow back most: one that stands still before a backlog, or else the slowest to drain. */
export function findBottleneck(stages: readonly StageLoad[]): Bottleneck | null {
  const candidates = stages.flatMap((load, at): Bottleneck[] => {
    const backlog = load.backlog ?? 0;
    if (backlog === 0) return [];
    const found = { backlog, waitingAt: load.stage };
    const standstill = standstillOf(load);
    if (standstill) return [{ ...found, stage: load.stage, cause: standstill, drainS: null }];
    const drainS = load.rate > 0 ? backlog / load.rate : null;
    if (backlog < LEAST_BACKLOG || (drainS !== null && drainS < LEAST_DRAIN_S)) return [];
    // Stages in one process hand over in memory, so a slow one's backlog stands in front of the first of them.
    let culprit = load;
    for (const next of stages.slice(at + 1)) {
      if (next.pause !== null || !load.workerIds.every((id) => next.workerIds.includes(id))) break;
      if (standstillOf(next)) return [{ ...found, stage: next.stage, cause: 'outage', drainS: null }];
      if (next.latencyMs > culprit.latencyMs) culprit = next;
    }
    return [{ ...found, stage: culprit.stage, cause: 'slow', drainS }];
  });
  const waitOf = ({ drainS }: Bottleneck): number => drainS ?? Number.MAX_SAFE_INTEGER;
  return candidates.sort((a, b) => waitOf(b) - waitOf(a) || b.backlog - a.backlog)[0] ?? null;
}
