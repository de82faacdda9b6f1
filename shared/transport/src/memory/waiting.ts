import type { ForeignOutgoing } from '../endpoints.js';
import type { DeliveryOrigin } from '../transport.js';

/** A queue in memory also stands in for a topic or an exchange, so it keeps all that those would. */
export interface MemoryMessage extends ForeignOutgoing {
  /** What a test says of a message for a source. */
  readonly origin?: DeliveryOrigin | undefined;
}

export interface Stored {
  readonly sequence: number;
  readonly message: MemoryMessage;
  readonly redelivered: boolean;
}

/** The messages that wait on one queue, oldest first. */
export class Waiting {
  #items: Stored[] = [];
  #head = 0;

  get size(): number {
    return this.#items.length - this.#head;
  }

  list(): Stored[] {
    return this.#items.slice(this.#head);
  }

  add(stored: Stored): void {
    this.#items.push(stored);
  }

  take(): Stored | undefined {
    const stored = this.#items[this.#head];
    if (!stored) return undefined;
    this.#head += 1;
    if (this.#head * 2 > this.#items.length) this.#replace(this.list());
    return stored;
  }

  /** Puts messages back in their old places. */
  giveBack(returned: Iterable<Stored>): void {
    const again = Array.from(returned, (stored) => ({ ...stored, redelivered: true }));
    if (again.length > 0) this.#replace([...again, ...this.list()].sort((a, b) => a.sequence - b.sequence));
  }

  #replace(items: Stored[]): void {
    this.#items = items;
    this.#head = 0;
  }
}
