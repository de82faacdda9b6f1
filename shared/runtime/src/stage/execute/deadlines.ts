import { ChurningSet } from '@vetro/core';
import { Halted } from '../../outages.js';
import type { StageScope } from '../scope.js';

export interface Timed {
  readonly deadlineAt: number;
  /** It may move its deadline instead of ending. */
  expire(): void;
  abort(reason: Error): void;
}

/** Watches the deadlines of a stage's attempts with one timer. No deadline is earlier than one that was set before it. */
export class Deadlines {
  private readonly watched = new ChurningSet<Timed>();
  private cancelTimer: (() => void) | undefined;

  constructor(private readonly scope: StageScope) {
    scope.halt.addEventListener('abort', () => {
      this.cancelTimer?.();
      for (const attempt of this.watched) attempt.abort(new Halted('The worker is stopping'));
    });
  }

  add(attempt: Timed): void {
    this.watched.add(attempt);
    this.watchUntil(attempt.deadlineAt);
  }

  delete(attempt: Timed): void {
    this.watched.delete(attempt);
  }

  private watchUntil(deadlineAt: number): void {
    const { clock, halt } = this.scope;
    if (this.cancelTimer || halt.aborted) return;
    this.cancelTimer = clock.after(deadlineAt - clock.now(), () => {
      this.cancelTimer = undefined;
      const now = clock.now();
      for (const attempt of this.watched) if (attempt.deadlineAt <= now) attempt.expire();
      let next = Number.POSITIVE_INFINITY;
      for (const attempt of this.watched) next = Math.min(next, attempt.deadlineAt);
      if (this.watched.size > 0) this.watchUntil(next);
    });
  }
}
