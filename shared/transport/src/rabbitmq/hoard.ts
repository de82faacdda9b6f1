/** Past this many waiting envelopes, and four times the capacity, other workers had better have them. */
const HOARD_ENVELOPES = 2000;
const DRAIN_MS = 1000;
const REST_MS = 10_000;

/**
 * A window sized for small packs lets in far too much when full ones follow. Only a closing channel returns them in
 * order (a quorum queue shuffles a run of nacks), so deliveries pause until those in hand are acknowledged.
 * If one of them is slow, they resume, and pause again later.
 */
export class Hoard {
  #state: 'idle' | 'draining' | 'resting' = 'idle';
  #timer: NodeJS.Timeout | undefined;
  readonly #wake: () => void;

  constructor(wake: () => void) {
    this.#wake = wake;
  }

  isDraining(waitingEnvelopes: number, capacity: number): boolean {
    if (waitingEnvelopes <= Math.max(4 * capacity, HOARD_ENVELOPES)) return false;
    if (this.#state === 'idle')
      this.#enter('draining', DRAIN_MS, () => this.#enter('resting', REST_MS, () => this.end()));
    return this.#state === 'draining';
  }

  end(): void {
    clearTimeout(this.#timer);
    this.#state = 'idle';
  }

  #enter(state: 'draining' | 'resting', durationMs: number, next: () => void): void {
    this.#state = state;
    this.#timer = setTimeout(() => {
      next();
      this.#wake();
    }, durationMs);
  }
}
