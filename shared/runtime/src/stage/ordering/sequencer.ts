import { Batcher } from '../../batcher.js';
import type { Outages } from '../../outages.js';
import { envelopeParcel } from '../../parcels/parcel.js';
import type { Job } from '../job.js';
import type { Receiver } from '../receive/intake.js';
import type { StageWorker } from '../stage-worker.js';

/**
 * Ordered mode's entrance: numbers messages in the order that they come, and puts them on the first stage's queue.
 * A redelivery gets a new number and is found a duplicate later, so there is never a gap.
 */
export class Sequencer implements Receiver {
  private readonly outages: Outages;
  private readonly arrivals: Batcher<Job>;
  private dispatchMs = 0;

  constructor(private readonly worker: StageWorker) {
    const { scope } = worker;
    this.outages = scope.outages('number messages');
    this.arrivals = new Batcher(scope.platform.defer, (take) => this.number(take()), scope.fail);
  }

  get problem(): string | undefined {
    return this.outages.problem;
  }

  take(jobs: Job[], queue: string): void {
    const refused = jobs.filter(({ result }) => result.kind === 'failed');
    if (refused.length > 0) this.worker.take(refused, queue);
    for (const job of jobs) if (job.result.kind !== 'failed') this.arrivals.add(job);
  }

  peakRunning(): number {
    return 0;
  }

  roundTripMs(): number {
    return this.dispatchMs;
  }

  private async number(jobs: Job[]): Promise<void> {
    const { stage, plan, clock } = this.worker.scope;
    const startedAt = clock.now();
    const parcels = jobs.map(({ envelope }) => envelopeParcel(plan.queues.stage(stage), envelope));
    await this.outages.endure(() => this.worker.sideCommits.dispatch(stage, async () => parcels));
    this.dispatchMs = clock.now() - startedAt;
    for (const { ticket } of jobs) ticket.release();
  }
}
