import type { Delivery } from '../transport.js';
import type { Stored, Waiting } from './waiting.js';

/** One subscription's share of a queue. */
export class Consumer {
  readonly held = new Set<Stored>();
  capacity: number;
  stopped = false;
  #envelopes = 0;
  #lease = { revoked: false };
  readonly #waiting: Waiting;
  readonly #receive: (deliveries: Delivery[]) => void;
  readonly #onAck: (stored: Stored) => void;

  constructor(
    waiting: Waiting,
    capacity: number,
    receive: (deliveries: Delivery[]) => void,
    onAck: (stored: Stored) => void,
  ) {
    this.#waiting = waiting;
    this.capacity = capacity;
    this.#receive = receive;
    this.#onAck = onAck;
  }

  deliver(): void {
    const deliveries: Delivery[] = [];
    while (!this.stopped && this.#envelopes < this.capacity) {
      const stored = this.#waiting.take();
      if (!stored) break;
      deliveries.push(this.#hold(stored));
    }
    if (deliveries.length > 0) this.#receive(deliveries);
  }

  revoke(): void {
    this.#lease.revoked = true;
    this.#lease = { revoked: false };
    this.#waiting.giveBack(this.held);
    this.held.clear();
    this.#envelopes = 0;
  }

  #hold(stored: Stored): Delivery {
    const { body, key, id, count = 1, headers, event, replyTo, correlationId } = stored.message;
    const { origin, keyBytes, isTombstone } = stored.message;
    const lease = this.#lease;
    let acknowledged = false;
    this.held.add(stored);
    this.#envelopes += count;
    return {
      body: isTombstone ? null : body,
      key,
      ...(origin && { origin, keyBytes: keyBytes ?? undefined }),
      id,
      position: String(stored.sequence),
      count,
      headers: Object.fromEntries(Object.entries(headers ?? {}).map(([name, value]) => [name.toLowerCase(), value])),
      event,
      replyTo,
      correlationId,
      redelivered: stored.redelivered,
      get revoked() {
        return lease.revoked && !acknowledged;
      },
      ack: () => {
        if (acknowledged || lease.revoked) return;
        acknowledged = true;
        this.held.delete(stored);
        this.#envelopes -= count;
        this.#onAck(stored);
      },
    };
  }
}
