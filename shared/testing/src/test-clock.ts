import type { Clock } from '@vetro/core';

interface Timer {
  readonly at: number;
  readonly callback: () => void;
}

/** Time that moves only when told to. */
export class TestClock implements Clock {
  private readonly timers = new Set<Timer>();

  constructor(private time: number) {}

  now(): number {
    return this.time;
  }

  after(delayMs: number, callback: () => void): () => void {
    const timer = { at: this.time + Math.max(delayMs, 0), callback };
    this.timers.add(timer);
    return () => void this.timers.delete(timer);
  }

  /** When the next timer is due. */
  get nextAt(): number {
    let next = Number.POSITIVE_INFINITY;
    for (const { at } of this.timers) next = Math.min(next, at);
    return next;
  }

  set(time: number): void {
    this.time = time;
  }

  /** Calls the timers that are due, in the order that they were set. */
  fire(): void {
    for (const timer of [...this.timers]) if (timer.at <= this.time && this.timers.delete(timer)) timer.callback();
  }
}
