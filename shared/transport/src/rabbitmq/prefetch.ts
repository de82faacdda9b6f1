import { MAX_HELD_BYTES } from '../held-bytes.js';

/** The largest pack to expect before any has been seen. */
const LARGE_PACK = 200;
const LEAST = 2;
const MOST = 65_535;
/** How many messages the mean pack size remembers, roughly. */
const MEMORY = 8;

const clamp = (prefetch: number): number => Math.min(Math.max(Math.ceil(prefetch), LEAST), MOST);

/** RabbitMQ counts prefetch in messages, and we count capacity in envelopes. This converts, by recent pack sizes. */
export class Prefetch {
  current: number;
  meanBytes: number;
  #meanCount: number | undefined;
  #packed = false;

  constructor(capacity: number, meanBytes: number) {
    this.meanBytes = meanBytes;
    this.current = this.#fitting(capacity);
  }

  observe(count: number, bytes: number, packed: boolean): void {
    const mean = this.#meanCount ?? count;
    this.#meanCount = mean + (count - mean) / MEMORY;
    this.meanBytes = this.meanBytes === 0 ? bytes : this.meanBytes + (bytes - this.meanBytes) / MEMORY;
    this.#packed ||= packed;
  }

  /** The next size up, if the current one leaves capacity unused. */
  larger(capacity: number): number | undefined {
    const fitting = this.#fitting(capacity);
    if (!this.#packed) return fitting > this.current ? fitting : undefined;
    // In steps, as small packs may be followed by full ones.
    return fitting > this.current * 1.25 ? Math.min(fitting, this.current * 4) : undefined;
  }

  /** A smaller size, once the current one has let in too much. */
  smaller(capacity: number, heldEnvelopes: number): number | undefined {
    const fitting = this.#fitting(capacity);
    return heldEnvelopes > capacity * 1.5 && fitting * 2 <= this.current ? fitting : undefined;
  }

  /** For a consumer that can never be replaced. */
  fix(capacity: number): void {
    this.current = this.#bounded(Math.max(capacity, 1024));
  }

  #fitting(capacity: number): number {
    return this.#bounded(capacity / (this.#meanCount ?? LARGE_PACK));
  }

  #bounded(prefetch: number): number {
    return clamp(Math.min(prefetch, MAX_HELD_BYTES / 2 / this.meanBytes));
  }
}
