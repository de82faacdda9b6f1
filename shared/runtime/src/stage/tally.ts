import { ChurningSet } from '@vetro/core';
import type { WorkerReport } from '@vetro/store';
import type { Outgoing } from '@vetro/transport';
import type { Job } from './job.js';
import { PackSizes } from './pack-sizes.js';

/** A stage worker's own figures, for its report to the fleet. */
export class Tally {
  readonly inHand = new ChurningSet<Job>();
  private finished = 0;
  private totalMs = 0;
  private since: number | undefined;
  private readonly packs = new PackSizes();

  take(job: Job): void {
    this.inHand.add(job);
  }

  done(job: Job, now: number): void {
    this.inHand.delete(job);
    this.finished++;
    this.totalMs += now - job.takenAt;
  }

  sent(outgoing: readonly Outgoing[]): void {
    for (const { count } of outgoing) if (count !== undefined) this.packs.add(count);
  }

  /** The figures since the last call. */
  read(now: number): Pick<WorkerReport, 'rate' | 'latencyMs' | 'holding' | 'oldestAgeMs' | 'sentPacks'> {
    const { oldest } = this.inHand;
    const figures = {
      rate: (this.finished * 1000) / Math.max(now - (this.since ?? now), 1),
      latencyMs: this.totalMs / Math.max(this.finished, 1),
      holding: this.inHand.size,
      oldestAgeMs: oldest ? Math.max(now - oldest.envelope.enteredAt, 0) : 0,
      sentPacks: this.packs.totals(),
    };
    this.finished = 0;
    this.totalMs = 0;
    this.since = now;
    return figures;
  }
}
