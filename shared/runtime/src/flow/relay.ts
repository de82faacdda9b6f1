import type { QueueSpec } from '@vetro/transport';
import { Outages } from '../outages.js';
import { decodeParcels } from '../parcels/outbox-row.js';
import { toOutgoing } from '../parcels/packing.js';
import type { Parcel } from '../parcels/parcel.js';
import type { Platform } from '../platform.js';
import type { OutboxLeases } from './outbox-leases.js';
import { innerQueueSpec } from './queue-specs.js';

const POLL_MS = 1000;

/** Publishes the outbox rows that nobody else will: retries that are due, replays, and those of a dead worker. */
export class Relay {
  private readonly outages: Outages;
  /** The queues that the transport has been told of. */
  private declared = new Set<string>();
  private wakeAt = Number.POSITIVE_INFINITY;
  private cancelWait: (() => void) | undefined;
  private wake: (() => void) | undefined;

  constructor(
    private readonly platform: Platform,
    private readonly leases: OutboxLeases,
    private readonly halt: AbortSignal,
  ) {
    this.outages = new Outages('relay the outbox', platform, halt);
    halt.addEventListener('abort', () => this.wake?.());
  }

  /** Runs until the halt. */
  async run(declared: readonly QueueSpec[]): Promise<void> {
    this.declared = new Set(declared.map(({ name }) => name));
    const { store, tuning, idlePollMs = POLL_MS } = this.platform;
    while (!this.halt.aborted) {
      this.wakeAt = Number.POSITIVE_INFINITY;
      const { rows, nextInMs } = await this.outages.endure(() => store.claimOutbox(tuning.leaseMs));
      // After an outage of the store, this worker's own rows look abandoned too.
      const taken = rows.filter(({ id }) => !this.leases.holds(id));
      const ids = taken.map(({ id }) => id);
      const parcels = taken.flatMap((row) => decodeParcels(row.parcels));
      this.leases.hold(ids);
      if (parcels.length > 0) await this.outages.endure(() => this.publish(parcels));
      void this.leases.sent(ids);
      if (rows.length === 0 && !this.halt.aborted) await this.rest(Math.min(nextInMs ?? idlePollMs, idlePollMs));
    }
  }

  /** Makes the next look come no later than this. */
  dueIn(delayMs: number): void {
    const dueAt = this.platform.clock.now() + delayMs;
    if (dueAt >= this.wakeAt) return;
    this.wakeAt = dueAt;
    this.setAlarm();
  }

  private async publish(parcels: readonly Parcel[]): Promise<void> {
    const { transport, tuning } = this.platform;
    // An old row may name a queue that the flow no longer has, and would block all others if that were missing.
    const others = [...new Set(parcels.map(({ queue }) => queue))].filter((queue) => !this.declared.has(queue));
    if (others.length > 0) await transport.declare(others.map((name) => innerQueueSpec(name, tuning)));
    for (const queue of others) this.declared.add(queue);
    await transport.publish(await toOutgoing(parcels, transport, tuning.packing));
  }

  private async rest(longestMs: number): Promise<void> {
    this.wakeAt = Math.min(this.wakeAt, this.platform.clock.now() + longestMs);
    await new Promise<void>((resolve) => {
      this.wake = resolve;
      this.setAlarm();
    });
    this.wake = undefined;
    this.cancelWait?.();
  }

  private setAlarm(): void {
    const { clock } = this.platform;
    this.cancelWait?.();
    if (this.wake) this.cancelWait = clock.after(Math.ceil(this.wakeAt - clock.now()), this.wake);
  }
}
