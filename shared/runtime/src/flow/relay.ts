import { Batcher } from '../batcher.js';
import { Outages } from '../outages.js';
import { decodeParcels, toOutgoing } from '../parcel.js';
import type { Platform } from '../platform.js';

const POLL_MS = 1000;

/** Publishes the outbox rows that nobody else will: retries that are due, replays, and those of a dead worker. */
export class Relay {
  private readonly outages: Outages;
  private readonly deletions: Batcher<readonly string[]>;
  private wakeAt = Number.POSITIVE_INFINITY;
  private cancelWait: (() => void) | undefined;
  private wake: (() => void) | undefined;

  constructor(
    private readonly platform: Platform,
    private readonly halt: AbortSignal,
  ) {
    this.outages = new Outages('relay the outbox', platform, halt);
    // A row that could not be deleted is sent again after its lease, which at-least-once allows.
    this.deletions = new Batcher(
      platform.defer,
      (take) => platform.store.deleteOutbox(take().flat()),
      () => {},
    );
    halt.addEventListener('abort', () => this.wake?.());
  }

  /** Runs until the halt. */
  async run(): Promise<void> {
    const { store, transport, tuning, idlePollMs = POLL_MS } = this.platform;
    while (!this.halt.aborted) {
      this.wakeAt = Number.POSITIVE_INFINITY;
      const { rows, nextInMs } = await this.outages.endure(async () => {
        const claim = await store.claimOutbox(tuning.leaseMs);
        const parcels = claim.rows.flatMap((row) => decodeParcels(row.parcels));
        if (parcels.length > 0) await transport.publish(await toOutgoing(parcels, transport, tuning.packing));
        return claim;
      });
      void this.sent(rows.map(({ id }) => id));
      if (rows.length > 0 || this.halt.aborted) continue;
      await new Promise<void>((resolve) => {
        this.wake = resolve;
        this.dueIn(Math.min(nextInMs ?? idlePollMs, idlePollMs), true);
      });
      this.wake = undefined;
      this.cancelWait?.();
    }
  }

  async sent(outboxIds: readonly string[]): Promise<void> {
    if (outboxIds.length === 0) return;
    this.deletions.add(outboxIds);
    await this.deletions.drained();
  }

  /** Makes the next look come no later than this. */
  dueIn(delayMs: number, starting = false): void {
    const { clock } = this.platform;
    const now = clock.now();
    if (now + delayMs >= this.wakeAt && !starting) return;
    this.wakeAt = Math.min(this.wakeAt, now + delayMs);
    this.cancelWait?.();
    if (this.wake) this.cancelWait = clock.after(Math.ceil(this.wakeAt - now), this.wake);
  }

  close(): Promise<void> {
    return this.deletions.drained();
  }
}
