import type { Envelope } from '@vetro/core';
import { Batcher } from '../../batcher.js';
import type { Outages } from '../../outages.js';
import { FinalFault, type Job, type Ticket } from '../job.js';
import type { StageScope } from '../scope.js';

/** A first redelivery runs with the others: most crashes are no message's doing, and running alone is slow. */
const SIGHTINGS_BEFORE_ALONE = 2;

export const CRASHED = 'crashed';

/** The id of an `anonymous` message is new on each delivery, so only its content can name it. */
export function suspectKey({ id, fingerprint }: Pick<Envelope, 'id' | 'fingerprint'>, anonymous: boolean): string {
  return anonymous ? fingerprint : fingerprint + id;
}

/** The ticket of one redelivered message, which tells when it has got through every stage in this process. */
class SuspectTicket implements Ticket {
  readonly urgent: boolean;
  readonly delivery: Ticket['delivery'];
  convicted = false;
  private holds = 0;

  constructor(
    readonly key: string,
    private readonly delivered: Ticket,
    private readonly onCleared: (ticket: SuspectTicket) => void,
  ) {
    this.urgent = delivered.urgent;
    this.delivery = delivered.delivery;
    delivered.hold();
  }

  hold(): void {
    this.holds++;
  }

  release(): void {
    if (--this.holds > 0) return;
    this.delivered.release();
    this.onCleared(this);
  }
}

/**
 * Finds a message that kills its process. Each redelivery is counted in the store until it finishes. One that has
 * been left unfinished again runs alone, and only a crash then counts against it.
 */
export class Quarantine {
  private readonly outages: Outages;
  private readonly arrivals: Batcher<Job[]>;
  private readonly acquittals: Batcher<string>;
  private readonly atLarge = new Set<SuspectTicket>();
  private waitingBatches = 0;

  constructor(
    private readonly scope: StageScope,
    private readonly pass: (jobs: Job[]) => void,
  ) {
    const { store, defer } = scope.platform;
    this.outages = scope.outages('count redeliveries');
    this.arrivals = new Batcher(defer, (take) => this.screen(take()), scope.fail);
    // One that is missed runs alone once, needlessly, if it is ever delivered again.
    this.acquittals = new Batcher(
      defer,
      (take) => store.acquit(scope.stage, take()),
      () => {},
    );
  }

  get problem(): string | undefined {
    return this.outages.problem;
  }

  suspect(delivered: Ticket, envelope: Envelope, anonymous: boolean): Ticket {
    return new SuspectTicket(suspectKey(envelope, anonymous), delivered, this.clear);
  }

  admit(jobs: Job[]): void {
    if (this.waitingBatches === 0 && !jobs.some(isSuspect)) {
      this.pass(jobs);
      return;
    }
    this.waitingBatches++;
    this.arrivals.add(jobs);
  }

  /** A worker that stops of its own accord was killed by none of those it holds. */
  close(): Promise<void> {
    for (const { key, convicted } of this.atLarge) if (!convicted) this.acquittals.add(key);
    return this.acquittals.drained();
  }

  private readonly clear = (ticket: SuspectTicket): void => {
    this.atLarge.delete(ticket);
    // It may well come again, with a pack or an offset that another crash takes back, and must not start afresh.
    if (!ticket.convicted) this.acquittals.add(ticket.key);
    this.scope.solitude.leave();
  };

  private async screen(batches: Job[][]): Promise<void> {
    const { stage, platform } = this.scope;
    const jobs = batches.flat();
    const keys = jobs.filter(isSuspect).map(({ ticket }) => ticket.key);
    const sightings =
      keys.length > 0 ? await this.outages.endure(() => platform.store.sight(stage, keys)) : new Map<string, number>();
    await this.scope.solitude.inTurn(async () => {
      let together: Job[] = [];
      for (const job of jobs) {
        if (isSuspect(job) && (sightings.get(job.ticket.key) ?? 0) >= SIGHTINGS_BEFORE_ALONE) {
          this.release(together);
          together = [];
          await this.runAlone(job);
        } else together.push(job);
      }
      this.release(together);
    });
    this.waitingBatches -= batches.length;
  }

  private async runAlone(job: Job & { ticket: SuspectTicket }): Promise<void> {
    const { stage, platform, solitude } = this.scope;
    await solitude.empty();
    let asked = 0;
    const counted = await this.outages.endure(() => {
      asked++;
      return platform.store.runAlone(stage, job.ticket.key);
    });
    // A count whose answer was lost in an outage stands for no run.
    const crashes = counted - asked;
    if (crashes >= platform.tuning.maxCrashes) {
      job.ticket.convicted = true;
      job.result = {
        kind: 'failed',
        error: new FinalFault(CRASHED, `The worker died ${crashes} times while it ran this message alone`),
      };
    }
    this.release([job]);
    await solitude.empty();
    // Or the next one's crash would count against this one too.
    await this.acquittals.drained();
  }

  private release(jobs: Job[]): void {
    for (const { ticket } of jobs.filter(isSuspect)) {
      this.atLarge.add(ticket);
      this.scope.solitude.enter();
    }
    if (jobs.length > 0) this.pass(jobs);
  }
}

function isSuspect(job: Job): job is Job & { ticket: SuspectTicket } {
  return job.ticket instanceof SuspectTicket;
}
