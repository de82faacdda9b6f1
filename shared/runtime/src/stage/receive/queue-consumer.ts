import { type Admission, assert, type BrokerSource, reasonOf } from '@vetro/core';
import type { Delivery, Subscription } from '@vetro/transport';
import { RUNTIME_LOGS } from '../../logs.js';
import type { FinishedMessage } from '../ack-handle.js';
import { Job } from '../job.js';
import { receiptOf } from '../receipt.js';
import type { StageScope } from '../scope.js';
import { Capacity, type Pace } from './capacity.js';
import { DeliveryHandle } from './delivery-handle.js';
import { InputReader, type Reading } from './input-reader.js';
import { isCompressed } from './plain-message.js';
import { PoisonDetector } from './poison-detector.js';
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
  /** Unset for an inner queue, whose messages are packs. */
  private readonly reader: InputReader | undefined;
  /** It waits for a format or for Postgres. Later deliveries wait too, so that they keep their order. */
  private isReading = false;

  constructor(
    readonly queue: string,
    private readonly scope: StageScope,
    private readonly receiver: Receiver,
    /** If set, it is consumed in place of one of the flow's own queues, and `queue` is only its name. */
    source?: BrokerSource,
  ) {
    const { platform, plan } = scope;
    this.urgent = !source && queue === plan.queues.priority(plan.stage.name);
    this.capacity = new Capacity(scope.clock.now());
    this.poisonDetector = new PoisonDetector(scope, (jobs) => receiver.take(jobs, queue));
    this.reader = source || queue === plan.queues.incoming ? new InputReader(scope, queue, source) : undefined;
    const capacity = this.capacity.value;
    const receive = (deliveries: Delivery[]): void => this.receive(deliveries);
    if (source) {
      assert(platform.sources !== undefined, 'a flow with sources runs on a platform that has them');
      this.subscription = platform.sources.subscribe(source, capacity, receive);
    } else this.subscription = platform.transport.subscribe(queue, { group: queue, capacity }, receive);
  }

  get problem(): string | undefined {
    return this.subscription.problem ?? this.reader?.problem ?? this.poisonDetector.problem ?? this.receiver.problem;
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
    this.openSoon();
  };

  private get opensNoMore(): boolean {
    return this.refusing || this.receiver.isStopping;
  }

  private get isEmpty(): boolean {
    return this.unacknowledged === 0 && ((this.unopened.length === 0 && !this.isReading) || this.opensNoMore);
  }

  private receive(deliveries: Delivery[]): void {
    for (const delivery of deliveries) this.unopened.push(delivery);
    this.open();
  }

  /** Opens as many deliveries as there is room for. */
  private open(): void {
    const { halt, clock, fail } = this.scope;
    const deliveries = this.opensNoMore || halt.aborted || this.isReading ? [] : this.takeUnopened();
    const now = clock.now();
    const readings = deliveries.length > 0 && this.reader?.read(deliveries, now);
    if (!(readings instanceof Promise)) {
      this.admit(deliveries, readings ? membersOf(readings) : this.readPacks(deliveries, now));
      return;
    }
    this.isReading = true;
    readings
      .then((read) => {
        this.isReading = false;
        // A stop gives these back with the other deliveries that were never opened.
        if (!this.opensNoMore && !halt.aborted) this.admit(deliveries, membersOf(read));
        this.open();
      })
      .catch(fail);
  }

  private takeUnopened(): Delivery[] {
    let room = this.scope.platform.tuning.openBytes - this.openBytes;
    let count = 0;
    for (; count < this.unopened.length && room > 0; count++) {
      const { body, headers } = this.unopened[count] as Delivery;
      // A compressed body may be as large as the limit.
      room -= isCompressed(headers) ? this.scope.platform.tuning.maxMessageBytes : (body?.length ?? 0);
    }
    return this.unopened.splice(0, count);
  }

  /** One of a later format is left unacknowledged, with all after it, for a worker that can read it. */
  private readPacks(deliveries: readonly Delivery[], now: number): Admission[][] {
    const packs: Admission[][] = [];
    try {
      for (const { body } of deliveries) packs.push(readPack(this.scope.plan.flow, body, now));
    } catch (error) {
      this.refusing = true;
      this.scope.fail(error);
    }
    return packs;
  }

  private admit(deliveries: readonly Delivery[], contents: readonly (readonly Admission[])[]): void {
    const bytesBefore = this.openBytes;
    const jobs: Job[] = [];
    for (const [at, members] of contents.entries()) this.takeUp(deliveries[at] as Delivery, members, jobs);
    if (this.isEmpty) this.onDrained?.();
    // The room that was kept for compressed bodies is often not needed.
    if (contents.length > 0) this.openSoon();
    if (jobs.length === 0) return;
    this.capacity.received(jobs.length, this.openBytes - bytesBefore);
    this.packSize = jobs.length / contents.length;
    this.poisonDetector.admit(jobs);
  }

  private openSoon(): void {
    if (this.unopened.length === 0 || this.willOpen || this.openBytes >= this.scope.platform.tuning.openBytes) return;
    this.willOpen = true;
    this.scope.platform.defer(() => {
      this.willOpen = false;
      this.open();
    });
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
}

const membersOf = (readings: readonly Reading[]): Admission[][] => readings.map((one) => (one ? [one] : []));
