import type { Clock } from '@vetro/core';

/** Given to workers as their idle poll, so that the clock can tell those timers and play them only on request. */
export const IDLE_POLL_MS = 1e12;

interface Timer {
  readonly at: number;
  readonly delayMs: number;
  readonly callback: () => void;
}

/** Time that moves only when told to. */
export class TestClock implements Clock {
  private readonly timers = new Set<Timer>();

  constructor(
    private time: number,
    /** Told of each timer. What it returns is called when that fires or is cancelled. */
    private readonly onTimer: () => (() => void) | undefined = () => undefined,
  ) {}

  now(): number {
    return this.time;
  }

  after(delayMs: number, callback: () => void): () => void {
    const onOver = this.onTimer();
    const timer = {
      at: this.time + Math.max(delayMs || 0, 0),
      delayMs,
      callback() {
        onOver?.();
        callback();
      },
    };
    this.timers.add(timer);
    return () => void (this.timers.delete(timer) && onOver?.());
  }

  /** When the next timer is due, with those shorter than `strideMs` put off until that long from now. */
  nextAt(strideMs = 0): number {
    let next = Number.POSITIVE_INFINITY;
    for (const { at, delayMs } of this.timers)
      next = Math.min(next, Math.max(at, this.time + (delayMs <= strideMs ? strideMs : 0)));
    return next;
  }

  set(time: number): void {
    this.time = time;
  }

  /** Calls the timers that are due, earliest first. */
  fire(): void {
    this.call((timer) => timer.at <= this.time);
  }

  fireIdlePolls(): void {
    this.call((timer) => timer.delayMs >= IDLE_POLL_MS);
  }

  private call(choose: (timer: Timer) => boolean): void {
    const chosen = [...this.timers].filter(choose).sort((a, b) => a.at - b.at);
    for (const timer of chosen) if (this.timers.delete(timer)) timer.callback();
  }
}
