import type { Envelope } from '@vetro/core';
import { Batcher } from '../../batcher.js';
import type { Outages } from '../../outages.js';
import type { AckHandle, FinishedMessage } from '../ack-handle.js';
import type { Job } from '../job.js';
import { FinalFault } from '../result.js';
import type { StageScope } from '../scope.js';

/** A first redelivery runs with the others: most crashes are no message's doing, and running alone is slow. */
const SIGHTINGS_BEFORE_ALONE = 2;

export const CRASHED = 'crashed';

/** The id of an `anonymous` message is new on each delivery, so only its content can name it. */
export function crashKey({ id, fingerprint }: Pick<Envelope, 'id' | 'fingerprint'>, anonymous: boolean): string {
  return anonymous ? fingerprint : fingerprint + id;
}

/** The handle of one redelivered message, which tells when it has got through every stage in this process. */
class RedeliveryHandle implements AckHandle {
  readonly urgent: boolean;
  readonly isAnonymous: boolean;
  readonly delivery: AckHandle['delivery'];
  keepsItsCount = false;
  private holds = 0;

  constructor(
    readonly key: string,
    private readonly delivered: AckHandle,
    private readonly onCleared: (ack: RedeliveryHandle) => void,
  ) {
    this.urgent = delivered.urgent;
    this.isAnonymous = delivered.isAnonymous;
    this.delivery = delivered.delivery;
  }

  hold(): void {
    this.holds++;
    this.delivered.hold();
  }

  release(finished?: FinishedMessage): void {
    // Each redelivery of such a message is new work. If it always outlasts the broker's timeout, only its count ends that.
    if (this.isAnonymous && this.delivery.revoked) this.keepsItsCount = true;
    this.delivered.release(finished);
    if (--this.holds === 0) this.onCleared(this);
  }

  giveBack(): void {
    this.delivered.giveBack();
    if (--this.holds === 0) this.onCleared(this);
  }
}

/**
 * Finds a message that kills its process. Each redelivery is counted in the store until it finishes. One that has
 * been left unfinished again runs alone, and only a crash then counts against it.
 */
export class PoisonDetector {
  private readonly outages: Outages;
  private readonly arrivals: Batcher<Job[]>;
  private readonly resets: Batcher<string>;
  private readonly running = new Set<RedeliveryHandle>();
  private waitingBatches = 0;

  constructor(
    private readonly scope: StageScope,
    private readonly pass: (jobs: Job[]) => void,
  ) {
    const { store, defer } = scope.platform;
    this.outages = scope.outages('count redeliveries');
    this.arrivals = new Batcher(defer, (take) => this.screen(take()), scope.fail);
    // One that is missed runs alone once, needlessly, if it is ever delivered again.
    this.resets = new Batcher(
      defer,
      (take) => store.acquit(scope.stage, take()),
      () => {},
    );
  }

  get problem(): string | undefined {
    return this.outages.problem;
  }

  watch(delivered: AckHandle, envelope: Envelope): AckHandle {
    // In ordered mode a repeat has its own number. Parking it must not reset the count of the copy that is crashing.
    const { sequence } = envelope.marks;
    const key = crashKey(envelope, delivered.isAnonymous) + (sequence === undefined ? '' : ` #${sequence}`);
    return new RedeliveryHandle(key, delivered, this.clear);
  }

  admit(jobs: Job[]): void {
    if (this.waitingBatches === 0 && !jobs.some(isRedelivery)) {
      this.pass(jobs);
      return;
    }
    this.waitingBatches++;
    this.arrivals.add(jobs);
  }

  /** A worker that stops of its own accord was killed by none of those it holds. */
  close(): Promise<void> {
    for (const { key, keepsItsCount } of this.running) if (!keepsItsCount) this.resets.add(key);
    return this.resets.drained();
  }

  private readonly clear = (ack: RedeliveryHandle): void => {
    this.running.delete(ack);
    // It may well come again, with a pack or an offset that another crash takes back, and must not start afresh.
    if (!ack.keepsItsCount) this.resets.add(ack.key);
    this.scope.isolationLock.leave();
  };

  private async screen(batches: Job[][]): Promise<void> {
    const { stage, platform } = this.scope;
    const jobs = batches.flat();
    const keys = jobs.filter(isRedelivery).map(({ ack }) => ack.key);
    const sightings =
      keys.length > 0 ? await this.outages.endure(() => platform.store.sight(stage, keys)) : new Map<string, number>();
    await this.scope.isolationLock.exclusively(async () => {
      let together: Job[] = [];
      for (const job of jobs) {
        if (isRedelivery(job) && (sightings.get(job.ack.key) ?? 0) >= SIGHTINGS_BEFORE_ALONE) {
          this.release(together);
          together = [];
          await this.runAlone(job);
        } else together.push(job);
      }
      this.release(together);
    });
    this.waitingBatches -= batches.length;
  }

  private async runAlone(job: Job & { ack: RedeliveryHandle }): Promise<void> {
    const { stage, platform, isolationLock } = this.scope;
    await isolationLock.empty();
    let asked = 0;
    const counted = await this.outages.endure(() => {
      asked++;
      return platform.store.runAlone(stage, job.ack.key);
    });
    // A count whose answer was lost in an outage stands for no run.
    const crashes = counted - asked;
    if (crashes >= platform.tuning.maxCrashes) {
      job.ack.keepsItsCount = true;
      const error = new FinalFault(CRASHED, `The worker died ${crashes} times while it ran this message alone`);
      if (job.state.name === 'waiting') job.skipExecution({ kind: 'failed', error });
    }
    this.release([job]);
    await isolationLock.empty();
    // Or the next one's crash would count against this one too.
    await this.resets.drained();
  }

  private release(jobs: Job[]): void {
    for (const { ack } of jobs.filter(isRedelivery)) {
      this.running.add(ack);
      this.scope.isolationLock.enter();
    }
    if (jobs.length > 0) this.pass(jobs);
  }
}

function isRedelivery(job: Job): job is Job & { ack: RedeliveryHandle } {
  return job.ack instanceof RedeliveryHandle;
}
