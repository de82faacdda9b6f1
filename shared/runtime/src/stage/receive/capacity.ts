const FIRST = 128;
const LEAST = 16;
const MOST = 2048;
const MOST_BYTES = 24 * 1024 * 1024;
const WINDOW_MS = 200;
/** How much work a worker holds. More would be kept from workers that join, and redelivered after a crash. */
const HOLD_MS = 400;
/** Where servers are slower than that, holding less only slows it further. Bounded, as larger batches take longer. */
const ROUND_TRIPS = 3;
const MOST_FOR_ROUND_TRIPS = 1024;

/** How the work that a subscription feeds is going. */
export interface Pace {
  /** The most that have executed at once since the last call: slow calls need that many, and as many in reserve. */
  peakRunning(): number;
  /** Jobs that an outage of their own holds up. They must not use up the room of those that can run. */
  heldUp(): number;
  /** What the latest commit and confirmation took. */
  roundTripMs(): number;
}

/** Sizes a subscription's prefetch, in envelopes, from how fast they have lately been finished. */
export class Capacity {
  value = FIRST;
  private finished = 0;
  private since: number;
  private meanBytes = 0;

  constructor(now: number) {
    this.since = now;
  }

  received(envelopes: number, bytes: number): void {
    const each = bytes / envelopes;
    // Quick to rise, as a run of large messages is what threatens memory.
    this.meanBytes = each > this.meanBytes ? (this.meanBytes + each) / 2 : this.meanBytes * 0.9 + each * 0.1;
  }

  /** For when no message finishes because all are held up. True if it changed. */
  makeRoom(heldUp: number): boolean {
    const next = Math.ceil(Math.min(heldUp + LEAST, MOST, MOST_BYTES / this.meanBytes));
    if (heldUp < this.value || next <= this.value) return false;
    this.value = next;
    return true;
  }

  /** True if it changed. */
  finish(envelopes: number, now: number, pace: Pace): boolean {
    this.finished += envelopes;
    const elapsedMs = now - this.since;
    if (elapsedMs < WINDOW_MS && this.finished < this.value * 2) return false;
    const rate = this.finished / Math.max(elapsedMs, 1);
    const byRate = Math.max(rate * HOLD_MS, Math.min(rate * pace.roundTripMs() * ROUND_TRIPS, MOST_FOR_ROUND_TRIPS));
    this.finished = 0;
    this.since = now;
    const wanted = Math.min(Math.max(byRate, pace.peakRunning() * 2, this.value / 2, LEAST), this.value * 4, MOST);
    const withHeldUp = Math.min(Math.max(wanted, pace.heldUp() + LEAST), MOST);
    const next = Math.ceil(Math.min(withHeldUp, MOST_BYTES / this.meanBytes));
    if (Math.abs(next - this.value) < this.value / 4) return false;
    this.value = next;
    return true;
  }
}
