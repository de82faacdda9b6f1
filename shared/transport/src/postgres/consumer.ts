import { randomUUID } from 'node:crypto';
import { ChurningMap } from '@vetro/core';
import type { Database } from '@vetro/store';
import { MAX_HELD_BYTES } from '../held-bytes.js';
import type { Delivery } from '../transport.js';
import { type ClaimedRow, claim } from './claim.js';
import { type Lease, toDelivery } from './delivery.js';
import { release, remove, renew } from './leases.js';

/** How long a dead worker's messages wait for another. */
export const LEASE_MS = 15_000;
const MAX_CLAIM_MESSAGES = 2000;

export interface ConsumerOptions {
  readonly database: Database;
  readonly queue: string;
  readonly capacity: number;
  isSingle(): boolean;
  receive(deliveries: Delivery[]): void;
  onAck(): void;
}

/** One subscription's leases. The pump calls its methods one at a time. */
export class Consumer {
  readonly holder = randomUUID();
  readonly queue: string;
  capacity: number;
  stopped = false;
  /** The queue may have something to claim. */
  hinted = true;
  /** A claim failed, and may have leased rows that nobody works on. */
  #unsure = false;
  #envelopes = 0;
  #bytes = 0;
  #meanEnvelopes = 1;
  /** By row id, until the row is deleted. */
  readonly #leases = new ChurningMap<string, Lease>();
  readonly #acknowledged: string[] = [];
  readonly #options: ConsumerOptions;

  constructor(options: ConsumerOptions) {
    this.#options = options;
    this.queue = options.queue;
    this.capacity = options.capacity;
  }

  get canClaim(): boolean {
    return this.hinted && !this.stopped && this.#envelopes < this.capacity && this.#bytes < MAX_HELD_BYTES;
  }

  async claim(): Promise<void> {
    const { database, isSingle, receive } = this.#options;
    if (this.#unsure) await release(database, this, [...this.#leases.keys()]);
    const maxEnvelopes = Math.ceil(Math.min(this.capacity - this.#envelopes, 2 ** 31));
    // Rows that are locked and then left are hidden from other workers, so ask for about as many as will fit.
    const maxMessages = Math.min(Math.ceil(Math.max(maxEnvelopes, 0) / this.#meanEnvelopes) + 1, MAX_CLAIM_MESSAGES);
    const { queue, holder } = this;
    this.hinted = false;
    this.#unsure = true;
    const rows = await claim(database, {
      queue,
      holder,
      leaseMs: LEASE_MS,
      singleConsumer: isSingle(),
      maxEnvelopes,
      maxMessages,
    });
    this.#unsure = false;
    if (!rows[0] || this.stopped) return;
    this.hinted ||= rows[0].candidates === maxMessages || rows[0].candidates > rows.length;
    this.#meanEnvelopes = Math.max(rows.reduce((sum, row) => sum + row.envelopes, 0) / rows.length, 1);
    // A lease of ours that ran out unnoticed comes back, and is still being worked on.
    const deliveries = rows.filter((row) => !this.#leases.has(row.id)).map((row) => this.#hold(row));
    try {
      if (deliveries.length > 0) receive(deliveries);
    } catch (error) {
      this.revoke();
      this.#unsure = true;
      throw error;
    }
  }

  /** Returns how many envelopes left the table. */
  async sendAcks(): Promise<number> {
    const ids = [...this.#acknowledged];
    if (ids.length === 0) return 0;
    await remove(this.#options.database, this, ids);
    this.#acknowledged.splice(0, ids.length);
    let envelopes = 0;
    for (const id of ids) {
      envelopes += this.#leases.get(id)?.envelopes ?? 0;
      this.#leases.delete(id);
    }
    return envelopes;
  }

  async renew(): Promise<void> {
    if (this.#leases.size === 0 && !this.#options.isSingle()) return;
    const kept = await renew(this.#options.database, this, [...this.#leases.keys()], LEASE_MS);
    this.revoke((id) => !kept.has(id));
  }

  revoke(isLost: (id: string) => boolean = () => true): void {
    for (const [id, lease] of this.#leases) {
      if (lease.state !== 'held' || !isLost(id)) continue;
      lease.state = 'revoked';
      this.#envelopes -= lease.envelopes;
      this.#bytes -= lease.bytes;
      this.#leases.delete(id);
    }
  }

  async giveBack(): Promise<void> {
    await this.sendAcks();
    await release(this.#options.database, this, []);
  }

  #hold(row: ClaimedRow): Delivery {
    const { id, envelopes } = row;
    const lease: Lease = { state: 'held', envelopes, bytes: row.body.length };
    this.#leases.set(id, lease);
    this.#envelopes += envelopes;
    this.#bytes += lease.bytes;
    return toDelivery(row, lease, () => {
      this.#envelopes -= envelopes;
      this.#bytes -= lease.bytes;
      this.#acknowledged.push(id);
      this.#options.onAck();
    });
  }
}
