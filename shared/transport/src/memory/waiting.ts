import type { Outgoing } from '../transport.js';

export interface Stored {
  readonly sequence: number;
  readonly message: Outgoing;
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
