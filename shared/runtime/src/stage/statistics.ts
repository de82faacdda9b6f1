import { ChurningSet } from '@vetro/core';
import type { WorkerReport } from '@vetro/store';
import type { PackSizes } from '../outbox/pack-sizes.js';
import type { Job } from './job.js';

/** A stage worker's own figures, for its report to the fleet. */
export class StageStatistics {
  readonly inFlight = new ChurningSet<Job>();
  private finished = 0;
  private totalMs = 0;
  private since: number | undefined;

  constructor(private readonly packs: PackSizes) {}

  take(job: Job): void {
    this.inFlight.add(job);
  }

  done(job: Job, now: number): void {
    this.inFlight.delete(job);
    this.finished++;
    this.totalMs += now - job.takenAt;
  }

  /** The figures since the last call. */
  read(now: number): Pick<WorkerReport, 'rate' | 'latencyMs' | 'holding' | 'oldestAgeMs' | 'sentPacks'> {
    const { oldest } = this.inFlight;
    const figures = {
      rate: (this.finished * 1000) / Math.max(now - (this.since ?? now), 1),
      latencyMs: this.totalMs / Math.max(this.finished, 1),
      holding: this.inFlight.size,
      oldestAgeMs: oldest ? Math.max(now - oldest.envelope.enteredAt, 0) : 0,
      sentPacks: this.packs.totals(),
    };
    this.finished = 0;
    this.totalMs = 0;
    this.since = now;
    return figures;
  }
}
