import type { WorkerReport } from '@vetro/store';
import type { Outgoing } from '@vetro/transport';
import type { Job } from './job.js';

/** A stage worker's own figures, for its report to the fleet. */
export class Tally {
  readonly inHand = new Set<Job>();
  private finished = 0;
  private totalMs = 0;
  private since: number | undefined;
  private packSizeOut: number | undefined;

  take(job: Job): void {
    this.inHand.add(job);
  }

  done(job: Job, now: number): void {
    this.inHand.delete(job);
    this.finished++;
    this.totalMs += now - job.takenAt;
  }

  sent(outgoing: readonly Outgoing[]): void {
    let packs = 0;
    let envelopes = 0;
    for (const { count } of outgoing) {
      if (count === undefined) continue;
      packs++;
      envelopes += count;
    }
    if (packs > 0) this.packSizeOut = (this.packSizeOut ?? envelopes / packs) * 0.8 + (envelopes / packs) * 0.2;
  }

  /** The figures since the last call. */
  read(now: number): Pick<WorkerReport, 'rate' | 'latencyMs' | 'holding' | 'oldestAgeMs' | 'packSizeOut'> {
    const [oldest] = this.inHand;
    const figures = {
      rate: (this.finished * 1000) / Math.max(now - (this.since ?? now), 1),
      latencyMs: this.totalMs / Math.max(this.finished, 1),
      holding: this.inHand.size,
      oldestAgeMs: oldest ? Math.max(now - oldest.envelope.enteredAt, 0) : 0,
      packSizeOut: this.packSizeOut,
    };
    this.finished = 0;
    this.totalMs = 0;
    this.since = now;
    return figures;
  }
}
