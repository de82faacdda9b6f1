import { ChurningSet, type Effects, isOutage, reasonOf } from '@vetro/core';
import { isContention } from '@vetro/store';
import { RUNTIME_LOGS } from '../../logs.js';
import { Halted, type Outages } from '../../outages.js';
import type { Inbox } from '../commit/inbox.js';
import type { StageTransaction } from '../commit/transaction.js';
import { type Job, type Result, UNEXECUTED } from '../job.js';
import { logFields } from '../job-log.js';
import type { StageScope } from '../scope.js';
import { Attempt, type Workbench } from './attempt.js';
import { Lookups } from './lookups.js';

/** Executes jobs under their deadline, and sits out the outages that their executors meet. */
export class Execution {
  readonly outages: Outages;
  private readonly bench: Workbench;
  private readonly waiting = new ChurningSet<Attempt>();
  private cancelWatch: (() => void) | undefined;

  constructor(
    private readonly scope: StageScope,
    transaction: StageTransaction,
    inbox: Inbox,
    sendAhead: (effects: Effects) => Promise<void>,
  ) {
    this.outages = scope.outages('execute');
    const waiting = {
      add: (attempt: Attempt) => {
        this.waiting.add(attempt);
        this.watchUntil(attempt.deadlineAt);
      },
      delete: (attempt: Attempt) => void this.waiting.delete(attempt),
    };
    this.bench = { scope, transaction, inbox, sendAhead, waiting, lookups: new Lookups(scope) };
    scope.halt.addEventListener('abort', () => {
      this.cancelWatch?.();
      for (const attempt of this.waiting) attempt.abort(new Halted('The worker is stopping'));
    });
  }

  /** Sets the job's result, then calls back. Makes a promise only if it has to wait. */
  execute(job: Job, done: (job: Job) => void): Promise<void> | undefined {
    const finish = (result: Result): Promise<void> | undefined => {
      if (result.kind === 'failed' && isOutage(result.error))
        return this.outages.endure(() => this.again(job, false), result.error).then(finish);
      // The commit executes it again, with the others whose statements the deadlock undid.
      job.result = result.kind === 'failed' && isContention(result.error) ? UNEXECUTED : result;
      done(job);
      return undefined;
    };
    const result = new Attempt(job, this.bench, false).run();
    return result instanceof Promise ? result.then(finish) : finish(result);
  }

  /** Tries a job anew, in the commit's turn if it has that. An outage is thrown. */
  async again(job: Job, hasTurn: boolean): Promise<Result> {
    await this.callBack(job, false);
    const result = await new Attempt(job, this.bench, hasTurn).run();
    if (result.kind === 'failed' && isOutage(result.error)) throw result.error;
    return result;
  }

  /** Tells the executors of the job's latest try how that ended. */
  async callBack(job: Job, succeeded: boolean): Promise<void> {
    const callbacks = job.callbacks ?? [];
    job.callbacks = undefined;
    for (const callback of callbacks) {
      try {
        await callback(succeeded);
      } catch (err) {
        this.scope.log.coded(RUNTIME_LOGS.callbackFailed, { ...logFields(job), err, reason: reasonOf(err) });
      }
    }
  }

  /** One timer serves all: no deadline is ever earlier than one set before it. */
  private watchUntil(deadlineAt: number): void {
    const { clock, halt } = this.scope;
    if (this.cancelWatch || halt.aborted) return;
    this.cancelWatch = clock.after(deadlineAt - clock.now(), () => {
      this.cancelWatch = undefined;
      const now = clock.now();
      for (const attempt of this.waiting) if (attempt.deadlineAt <= now) attempt.expire();
      let next = Number.POSITIVE_INFINITY;
      for (const attempt of this.waiting) next = Math.min(next, attempt.deadlineAt);
      if (this.waiting.size > 0) this.watchUntil(next);
    });
  }
}
