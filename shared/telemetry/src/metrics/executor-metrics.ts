import { isOutage, isRejection, isThenable } from '@vetro/core';
import type { Watched } from '../observer.js';
import type { Exposition, Labels } from './exposition.js';
import { Histogram } from './histogram.js';

export class ExecutorMetrics {
  private readonly runs = { passed: 0, rejected: 0, fault: 0, outage: 0 };
  private readonly duration = new Histogram();

  /** Allocates only for an executor that has itself made a promise. */
  watch(execute: () => unknown, message: Watched | undefined): unknown {
    const startedAt = performance.now();
    let result: unknown;
    try {
      result = execute();
    } catch (error) {
      this.end(startedAt, { error });
      throw error;
    }
    if (!isThenable(result)) {
      this.end(startedAt, message?.failure);
      return result;
    }
    // A lazy thenable, such as a query builder, would run again for a second `then`.
    const promise = Promise.resolve(result);
    promise.then(
      () => this.end(startedAt, message?.failure),
      (error) => this.end(startedAt, { error }),
    );
    return promise;
  }

  write(out: Exposition, labels: Labels): void {
    for (const [outcome, count] of Object.entries(this.runs))
      out.add('executor_runs_total', { ...labels, outcome }, count);
    out.addHistogram('executor_duration_seconds', labels, this.duration);
  }

  private end(startedAt: number, failure: Watched['failure']): void {
    this.duration.observe(performance.now() - startedAt);
    if (!failure) this.runs.passed++;
    else this.runs[isRejection(failure.error) ? 'rejected' : isOutage(failure.error) ? 'outage' : 'fault']++;
  }
}
