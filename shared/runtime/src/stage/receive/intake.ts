import type { Admission } from '@vetro/core';
import type { Delivery, Subscription } from '@vetro/transport';
import { RUNTIME_LOGS } from '../../logs.js';
import { Job, type Ticket } from '../job.js';
import type { StageScope } from '../scope.js';
import { Capacity, type Pace } from './capacity.js';
import { anonymousRejection, enter } from './entrance.js';
import { Quarantine } from './quarantine.js';
import { readPack } from './read-pack.js';

/** Where an intake's messages go. */
export interface Receiver extends Pace {
  readonly problem: string | undefined;
  take(jobs: Job[], queue: string): void;
}

class DeliveryTicket implements Ticket {
  private holds = 1;

  constructor(
    private readonly intake: Intake,
    readonly delivery: Delivery,
    readonly urgent: boolean,
    /** What it takes once opened, which for a compressed body is more than came. */
    readonly bytes: number,
  ) {}

  hold(): void {
    this.holds++;
  }

  release(): void {
    if (--this.holds === 0) this.intake.acknowledge(this);
  }
}

/** Consumes one queue: turns deliveries into jobs, and acknowledges each delivery when its jobs are done. */
export class Intake {
  /** The mean number of envelopes in the latest deliveries. */
  packSize: number | undefined;
  private readonly urgent: boolean;
  private readonly subscription: Subscription;
  private readonly capacity: Capacity;
  private readonly quarantine: Quarantine;
  /** Still bytes, which lie outside the heap, until there is room to work on them. */
  private readonly unopened: Delivery[] = [];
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
    this.quarantine = new Quarantine(scope, (jobs) => receiver.take(jobs, queue));
    const options = { group: queue, capacity: this.capacity.value };
    this.subscription = platform.transport.subscribe(queue, options, (deliveries) => this.receive(deliveries));
  }

  get problem(): string | undefined {
    return this.subscription.problem ?? this.quarantine.problem ?? this.receiver.problem;
  }

  /** Takes no more, and resolves when all it took is acknowledged. */
  async drain(): Promise<void> {
    await this.subscription.stop();
    if (this.isEmpty) return;
    await new Promise<void>((resolve) => {
      this.onDrained = resolve;
    });
  }

  async close(): Promise<void> {
    await Promise.all([this.subscription.close(), this.quarantine.close()]);
  }

  acknowledge({ delivery, bytes }: DeliveryTicket): void {
    delivery.ack();
    if (this.capacity.finish(delivery.count, this.scope.clock.now(), this.receiver))
      this.subscription.setCapacity(this.capacity.value);
    this.openBytes -= bytes;
    this.unacknowledged--;
    if (this.isEmpty) this.onDrained?.();
    if (this.unopened.length === 0 || this.willOpen) return;
    this.willOpen = true;
    this.scope.platform.defer(() => {
      this.willOpen = false;
      this.open();
    });
  }

  private get isEmpty(): boolean {
    return this.unacknowledged === 0 && (this.unopened.length === 0 || this.refusing);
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
      if (this.refusing || halt.aborted || this.openBytes >= platform.tuning.openBytes) break;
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
    this.quarantine.admit(jobs);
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
    const ticket = new DeliveryTicket(this, delivery, this.urgent, bytes);
    this.openBytes += bytes;
    this.unacknowledged++;
    for (const member of members) jobs.push(this.jobOf(member, ticket));
    ticket.release();
  }

  private jobOf({ envelope, rejection, input, anonymous }: Admission, delivered: DeliveryTicket): Job {
    const ticket = delivered.delivery.redelivered ? this.quarantine.suspect(delivered, envelope, anonymous) : delivered;
    const job = new Job(envelope, ticket, rejection && { kind: 'failed', error: rejection });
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
