import { Batcher } from '../../batcher.js';
import type { Outages } from '../../outages.js';
import { envelopeMessage } from '../../outbox/outbox-message.js';
import type { SideCommits } from '../commit/side-commits.js';
import type { Job } from '../job.js';
import type { Receiver } from '../receive/queue-consumer.js';
import type { StageScope } from '../scope.js';

/**
 * Ordered mode's first step. It numbers messages in the order that they come, and puts them on the first stage's queue.
 * A redelivery gets a new number and is found a duplicate later, so there is never a gap.
 */
export class Sequencer implements Receiver {
  private readonly outages: Outages;
  private readonly arrivals: Batcher<Job>;
  private dispatchMs = 0;

  constructor(
    private readonly scope: StageScope,
    private readonly worker: Receiver,
    private readonly sideCommits: SideCommits,
  ) {
    this.outages = scope.outages('number messages');
    this.arrivals = new Batcher(scope.platform.defer, (take) => this.number(take()), scope.fail);
  }

  get problem(): string | undefined {
    return this.outages.problem;
  }

  take(jobs: Job[], queue: string): void {
    const refused = jobs.filter(({ result }) => result !== undefined);
    if (refused.length > 0) this.worker.take(refused, queue);
    for (const job of jobs) if (job.result === undefined) this.arrivals.add(job);
  }

  get isStopping(): boolean {
    return this.worker.isStopping;
  }

  heldUp(): number {
    return 0;
  }

  peakRunning(): number {
    return 0;
  }

  roundTripMs(): number {
    return this.dispatchMs;
  }

  private async number(jobs: Job[]): Promise<void> {
    const { stage, plan, clock } = this.scope;
    const startedAt = clock.now();
    await this.outages.endure(async () => {
      // A delivery that the broker has taken back comes again, and is numbered then.
      const held = jobs.filter(({ ack }) => !ack.delivery.revoked);
      const messages = held.map(({ envelope }) => envelopeMessage(plan.queues.stage(stage), envelope));
      if (messages.length > 0) await this.sideCommits.dispatch(stage, async () => messages);
    });
    this.dispatchMs = clock.now() - startedAt;
    for (const { ack } of jobs) ack.release();
  }
}
