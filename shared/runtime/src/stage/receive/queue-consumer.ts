import { type Admission, reasonOf } from '@vetro/core';
import type { Delivery, Subscription } from '@vetro/transport';
import { RUNTIME_LOGS } from '../../logs.js';
import type { FinishedMessage } from '../ack-handle.js';
import { Job } from '../job.js';
import { receiptOf } from '../receipt.js';
import type { StageScope } from '../scope.js';
import { Capacity, type Pace } from './capacity.js';
import { DeliveryHandle } from './delivery-handle.js';
import { PoisonDetector } from './poison-detector.js';
import { anonymousRejection, enter } from './read-input.js';
import { readPack } from './read-pack.js';

/** Where a consumer's messages go. */
export interface Receiver extends Pace {
  readonly problem: string | undefined;
  readonly isStopping: boolean;
  take(jobs: Job[], queue: string): void;
}

/** Consumes one queue. It makes jobs of deliveries, and acknowledges each delivery when its jobs are finished. */
export class QueueConsumer {
  /** The mean number of envelopes in the latest deliveries. */
  packSize: number | undefined;
  private readonly urgent: boolean;
  private readonly subscription: Subscription;
  private readonly capacity: Capacity;
  private readonly poisonDetector: PoisonDetector;
  /** Still bytes, which lie outside the heap, until there is room to work on them. */
  private readonly unopened: Delivery[] = [];
  private readonly finishedUnacknowledged: FinishedMessage[] = [];
  private openBytes = 0;
  private willOpen = false;
  private unacknowledged = 0;
  private onDrained: (() => void) | undefined;
  private refusing = false;
  private warned = false;

  constructor(
    readonly queue: string,
    private readonly scope: StageScope,
    private readonly receiver: Receiver,
  ) {
    const { platform, plan } = scope;
    this.urgent = queue === plan.queues.priority(plan.stage.name);
    this.capacity = new Capacity(scope.clock.now());
    this.poisonDetector = new PoisonDetector(scope, (jobs) => receiver.take(jobs, queue));
    const options = { group: queue, capacity: this.capacity.value };
    this.subscription = platform.transport.subscribe(queue, options, (deliveries) => this.receive(deliveries));
  }

  get problem(): string | undefined {
    return this.subscription.problem ?? this.poisonDetector.problem ?? this.receiver.problem;
  }

  /** Takes no more, and resolves when all it took is acknowledged or given back. */
  async drain(): Promise<void> {
    await this.subscription.stop();
    if (this.isEmpty) return;
    await new Promise<void>((resolve) => {
      this.onDrained = resolve;
    });
  }

  async close(): Promise<void> {
    // The receipts must be there before another worker can get the deliveries.
    if (this.finishedUnacknowledged.length > 0) await this.storeReceipts(this.finishedUnacknowledged.splice(0));
    await Promise.all([this.subscription.close(), this.poisonDetector.close()]);
  }

  /** Asks for more deliveries if an outage of their own holds up all that it has. */
  makeRoom(): void {
    if (this.capacity.makeRoom(this.receiver.heldUp())) this.subscription.setCapacity(this.capacity.value);
  }

  private async storeReceipts(finished: readonly FinishedMessage[]): Promise<void> {
    const { platform, log } = this.scope;
    try {
      for (const stage of new Set(finished.map((one) => one.stage))) {
        const receipts = finished
          .filter((one) => one.stage === stage)
          .map((one) => receiptOf(one.envelope, one.handed));
        await platform.store.insertReceipts(stage, receipts);
      }
    } catch (error) {
      log.coded(RUNTIME_LOGS.receiptsLost, { count: finished.length, reason: reasonOf(error) });
    }
  }

  private readonly onReleased = ({ delivery, bytes, isGivenBack, isAnonymous, finished }: DeliveryHandle): void => {
    if (!isGivenBack) {
      delivery.ack();
      if (this.capacity.finish(delivery.count, this.scope.clock.now(), this.receiver))
        this.subscription.setCapacity(this.capacity.value);
    } else if (!isAnonymous) for (const one of finished ?? []) this.finishedUnacknowledged.push(one);
    this.openBytes -= bytes;
    this.unacknowledged--;
    if (this.isEmpty) this.onDrained?.();
    if (this.unopened.length === 0 || this.willOpen) return;
    this.willOpen = true;
    this.scope.platform.defer(() => {
      this.willOpen = false;
      this.open();
    });
  };

  private get opensNoMore(): boolean {
    return this.refusing || this.receiver.isStopping;
  }

  private get isEmpty(): boolean {
    return this.unacknowledged === 0 && (this.unopened.length === 0 || this.opensNoMore);
  }

  private receive(deliveries: Delivery[]): void {
    for (const delivery of deliveries) this.unopened.push(delivery);
    this.open();
  }

  /** Opens as many deliveries as there is room for. */
  private open(): void {
    const { halt, platform, clock } = this.scope;
    const now = clock.now();
    const bytesBefore = this.openBytes;
    const jobs: Job[] = [];
    let opened = 0;
    for (const delivery of this.unopened) {
      if (this.opensNoMore || halt.aborted || this.openBytes >= platform.tuning.openBytes) break;
      const members = this.read(delivery, now);
      if (!members) break;
      this.takeUp(delivery, members, jobs);
      opened++;
    }
    this.unopened.splice(0, opened);
    if (this.isEmpty) this.onDrained?.();
    if (jobs.length === 0) return;
    this.capacity.received(jobs.length, this.openBytes - bytesBefore);
    this.packSize = jobs.length / opened;
    this.poisonDetector.admit(jobs);
  }

  /** One of a later format is left unacknowledged, with all after it, for a worker that can read it. */
  private read(delivery: Delivery, now: number): Admission[] | undefined {
    const { flow, queues } = this.scope.plan;
    try {
      return this.queue === queues.incoming ? [this.readPlain(delivery, now)] : readPack(flow, delivery.body, now);
    } catch (error) {
      this.refusing = true;
      this.scope.fail(error);
      return undefined;
    }
  }

  private takeUp(delivery: Delivery, members: readonly Admission[], jobs: Job[]): void {
    const bytes = Math.max(delivery.body?.length ?? 0, members[0]?.envelope.original.length ?? 0);
    const ack = new DeliveryHandle(delivery, this.urgent, members[0]?.anonymous === true, bytes, this.onReleased);
    this.openBytes += bytes;
    this.unacknowledged++;
    for (const member of members) jobs.push(this.jobOf(member, ack));
    ack.release();
  }

  private jobOf({ envelope, rejection, input }: Admission, ack: DeliveryHandle): Job {
    const job = new Job(envelope, ack.delivery.redelivered ? this.poisonDetector.watch(ack, envelope) : ack);
    if (rejection) job.skipExecution({ kind: 'failed', error: rejection, isUnreadable: true });
    job.input = input;
    return job;
  }

  private readPlain(delivery: Delivery, now: number): Admission {
    const { plan, platform, log } = this.scope;
    const admission = enter(plan.flow, delivery, platform.tuning, now);
    if (!admission.anonymous || admission.rejection) return admission;
    if (!this.warned || delivery.redelivered)
      log.coded(RUNTIME_LOGS.messageAnonymous, { queue: this.queue, messageId: admission.envelope.id });
    this.warned = true;
    const rejection = anonymousRejection(platform.tuning.missingId, delivery.redelivered);
    return rejection ? { ...admission, rejection } : admission;
  }
}
