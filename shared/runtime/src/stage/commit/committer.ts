import { isOutage, Outage, reasonOf, sleep } from '@vetro/core';
import { isContention } from '@vetro/store';
import { Halted, type Outages } from '../../outages.js';
import type { Execution } from '../execute/execution.js';
import type { Job } from '../job.js';
import { BatchCommit, type CommitTools, type Committed, StartOver } from './batch-commit.js';

/** Deadlocks that a batch may meet before it is halved, and one message before it counts as a fault. */
const BATCH_CONTENTIONS = 1;
const MESSAGE_CONTENTIONS = 20;
const CONTENTION_PAUSE_MS = 10;
/** Each runs the batch's statements again, so a batch that keeps changing its mind is halved too. */
const START_OVERS = 8;

/** Gets every job of a batch committed. Where the batch fails, it is halved until the message at fault stands alone. */
export class Committer {
  readonly outages: Outages;

  constructor(
    private readonly tools: CommitTools,
    private readonly execution: Execution,
    private readonly onCommitted: (committed: Committed) => void,
  ) {
    this.outages = tools.scope.outages('commit');
  }

  /** The caller has the transaction's turn. */
  async commit(jobs: readonly Job[]): Promise<void> {
    const { scope } = this.tools;
    for (let contentions = 0, startOvers = 0; ; ) {
      try {
        return this.onCommitted(await this.outages.endure(() => this.tryOnce(jobs)));
      } catch (error) {
        if (scope.halt.aborted) throw new Halted();
        if (error instanceof StartOver && ++startOvers <= START_OVERS) continue;
        if (isContention(error) && ++contentions <= (jobs.length > 1 ? BATCH_CONTENTIONS : MESSAGE_CONTENTIONS)) {
          scope.telemetry.count('lock_conflicts');
          if (contentions > 2)
            await sleep(scope.clock, CONTENTION_PAUSE_MS * contentions * scope.platform.random(), scope.halt);
        } else if (jobs.length > 1) {
          await this.commit(jobs.slice(0, jobs.length >> 1));
          return this.commit(jobs.slice(jobs.length >> 1));
        } else (jobs[0] as Job).result = { kind: 'failed', error };
      }
    }
  }

  private async tryOnce(jobs: readonly Job[]): Promise<Committed> {
    const { transaction } = this.tools;
    const onlyFailures = jobs.every(({ result }) => result.kind === 'failed');
    try {
      for (const job of jobs) if (this.isStale(job)) await this.executeAgain(job);
      // A later one's deadline has rolled back the statements of those before it.
      if (jobs.some((job) => this.isStale(job))) throw new StartOver();
      const committed = await new BatchCommit(jobs, this.tools).run();
      if (transaction.isOpen) await transaction.rollBack();
      return committed;
    } catch (error) {
      await transaction.rollBack();
      if (!onlyFailures || jobs.length > 1 || isOutage(error) || error instanceof StartOver) throw error;
      // No message can be to blame for this, and none may be dropped.
      throw new Outage(`A failure cannot be stored: ${reasonOf(error)}`, { cause: error });
    }
  }

  private isStale({ result }: Job): boolean {
    if (result.kind !== 'passed') return result.kind === 'unexecuted';
    return result.wroteIn !== undefined && result.wroteIn !== this.tools.transaction.serial;
  }

  private async executeAgain(job: Job): Promise<void> {
    job.result = { kind: 'unexecuted' };
    const result = await this.execution.again(job, true);
    if (result.kind === 'failed' && isContention(result.error)) throw result.error;
    job.result = result;
  }
}
