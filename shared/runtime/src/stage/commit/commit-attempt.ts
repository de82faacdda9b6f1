import { assert, isOutage, Rejection } from '@vetro/core';
import type { StoreTransaction } from '@vetro/store';
import { mayBeOversize, oversize } from '../../outbox/oversize.js';
import type { Job } from '../job.js';
import type { OwnTransaction, Passed, Recalled, Result, SlotTransaction } from '../result.js';
import type { StageScope } from '../scope.js';
import type { Committed, Settlement } from '../settlement.js';
import type { StageDatabase } from '../transaction/stage-database.js';
import { recordsOf } from './batch-record.js';
import type { OutgoingMessages } from './outgoing.js';
import { advanceSequences } from './sequence-numbers.js';
import type { Settler } from './settler.js';
import { writerCalls } from './writer-calls.js';
import { runWriters } from './writers.js';

export interface CommitTools {
  readonly scope: StageScope;
  readonly database: StageDatabase;
  readonly settler: Settler;
  readonly outgoing: OutgoingMessages;
}

/** Some jobs' results have been revised in a way that took a rollback. The jobs are to be committed again. */
export const REVISED = 'revised';

/**
 * One attempt to commit executed jobs, all or nothing: their inbox rows, writers' rows, failures, outcomes and outbox
 * rows. The jobs are a batch, or one job with its own transaction. It never runs an executor.
 */
export class CommitAttempt {
  private readonly settlements: Settlement[] = [];
  private transaction: SlotTransaction | undefined;

  constructor(
    private readonly jobs: readonly Job[],
    private readonly tools: CommitTools,
    private readonly own?: OwnTransaction,
  ) {
    assert(!own || jobs.length === 1, "a message's own transaction commits no other message");
    this.transaction = own;
  }

  async run(): Promise<Committed | typeof REVISED> {
    try {
      for (const [at, job] of this.jobs.entries()) {
        const checking = this.settle(at, () => this.tools.settler.settle(job, job.result as Result));
        if (checking) await checking;
      }
      return await (this.own ? this.commitOwn(this.own) : this.commitBatch());
    } finally {
      await this.transaction?.rollBack();
    }
  }

  private async commitOwn(own: OwnTransaction): Promise<Committed | typeof REVISED> {
    const { inbox } = this.tools.database;
    const result = this.jobs[0]?.result;
    if (result?.kind !== 'passed') return REVISED;
    if (!(await this.write(own))) return REVISED;
    const completing = inbox.complete(own.store, result);
    completing?.catch(() => {});
    if (!inbox.abortsOnRepeat || this.tools.scope.plan.ordered) await completing;
    return this.recordAndCommit(own, completing);
  }

  private async commitBatch(): Promise<Committed | typeof REVISED> {
    const { database, scope } = this.tools;
    const { inboxUsage, slots } = database;
    if (!this.settlements.some(({ isRecorded }) => isRecorded)) {
      const refreshing = inboxUsage.refresh();
      if (refreshing) await refreshing;
      const confirming = inboxUsage.confirm(this.settlements.some(({ isStored }) => isStored));
      if (confirming) await confirming;
      const unsure = this.settlements.filter((settlement) => this.mayBeRepeat(settlement));
      if (unsure.length > 0) await this.recogniseRepeats(await database.findInInbox(idsOf(unsure)), new Map());
      if (!this.settlements.some(({ isStored }) => isStored)) return { settlements: this.settlements, rows: [] };
      this.transaction = await slots.beginForBatch(false);
      return this.recordAndCommit(this.transaction);
    }
    await inboxUsage.announce();
    const runsUsersSql = scope.plan.inboxTable !== undefined || this.jobs.some((job) => writeCount(job) > 0);
    this.transaction = await slots.beginForBatch(runsUsersSql);
    await this.insertInboxRows(this.transaction.store);
    return (await this.write(this.transaction)) ? this.recordAndCommit(this.transaction) : REVISED;
  }

  /** Sets the settlement of the job at this index. It returns a promise only if it must ask the broker for a size limit. */
  private settle(at: number, decide: () => Settlement): Promise<void> | undefined {
    const job = this.jobs[at] as Job;
    let settlement: Settlement;
    try {
      settlement = decide();
    } catch (error) {
      return this.fail(at, error);
    }
    this.settlements[at] = settlement;
    const { retry, failure, messages } = settlement;
    const { result } = job;
    const hasOwnHeaders = !!failure || (result?.kind === 'passed' && result.effects.outputs.some(hasHeaders));
    const mayNotFit = retry
      ? mayBeOversize(retry.message, false)
      : messages.some((one) => mayBeOversize(one, hasOwnHeaders));
    return mayNotFit ? this.checkSizes(at, hasOwnHeaders) : undefined;
  }

  private fail(at: number, error: unknown): Promise<void> | undefined {
    const job = this.jobs[at] as Job;
    const settlement = this.tools.settler.failed(job, error);
    job.revise({ kind: 'failed', error });
    return this.settle(at, () => settlement);
  }

  /** A failure is stored even where it is too large to announce, and a fault that is too large to retry is final. */
  private async checkSizes(at: number, hasOwnHeaders: boolean): Promise<void> {
    const settlement = this.settlements[at] as Settlement;
    for (const message of settlement.retry ? [settlement.retry.message] : settlement.messages) {
      const reason =
        mayBeOversize(message, hasOwnHeaders) && (await oversize(message, this.tools.scope.platform.transport));
      if (reason && settlement.failure) settlement.messages = [];
      else if (reason) return this.fail(at, new Rejection('too_large', reason));
    }
  }

  /** A message that does not write an inbox row now may have written one when it first came. */
  private mayBeRepeat({ job: { result }, isRecorded }: Settlement): boolean {
    if (result?.kind === 'failed') return !result.isUnreadable;
    return result?.kind === 'passed' && !isRecorded && this.tools.database.inboxUsage.isUsed;
  }

  private async insertInboxRows(store: StoreTransaction): Promise<void> {
    const { inbox } = this.tools.database;
    const firsts = new Map<string, Job>();
    for (const { job, isRecorded } of this.settlements)
      if (isRecorded && !firsts.has(job.envelope.id)) firsts.set(job.envelope.id, job);
    const sorted = [...firsts.keys()].sort().map((id) => firsts.get(id)?.result as Passed);
    const inserted = await inbox.insert(store, sorted);
    if (inserted.length === this.jobs.length) return;

    const inserters = new Map(inserted.map((id) => [id, firsts.get(id)]));
    const unsure = this.settlements.filter(
      (one) => (one.isRecorded && inserters.get(one.job.envelope.id) !== one.job) || this.mayBeRepeat(one),
    );
    if (unsure.length > 0) await this.recogniseRepeats(await inbox.find(store, idsOf(unsure)), inserters);
  }

  /** `inserters` are the jobs that have just written their rows. A job that comes before one of them is no repeat of it. */
  private async recogniseRepeats(found: Map<string, Recalled>, inserters: Map<string, Job | undefined>): Promise<void> {
    for (const [at, settlement] of this.settlements.entries()) {
      const { job, isRecorded } = settlement;
      const { id } = job.envelope;
      if (inserters.has(id)) {
        if (inserters.get(id) === job) inserters.delete(id);
        continue;
      }
      const recalled = found.get(id);
      if (isRecorded && !recalled) throw new Error('The inbox table neither inserted an id nor finds it');
      if (recalled && (isRecorded || this.mayBeRepeat(settlement)))
        await this.settle(at, () => this.tools.settler.foundInInbox(job, recalled));
    }
  }

  /** Runs the writers. It returns false if a writer has failed a job that only a rollback can take out again. */
  private async write(transaction: SlotTransaction): Promise<boolean> {
    const { scope, database, outgoing } = this.tools;
    const passed = this.settlements.filter(({ ending }) => ending === 'passed');
    const calls = writerCalls(passed.map(({ job }) => job));
    if (calls.length === 0) return true;
    const { emitted, failed } = await runWriters(calls, transaction, scope);
    if (failed.size > 0) {
      if (this.own || !database.inbox.remove || ![...failed.keys()].every((job) => this.leftNoTrace(job))) {
        // A key's later failures may have come of its first one's other rows, which the rollback removes.
        const keys = new Set<string>();
        for (const job of this.jobs.filter((one) => failed.has(one))) {
          if (!keys.has(job.envelope.partitionKey)) job.revise({ kind: 'failed', error: failed.get(job) });
          keys.add(job.envelope.partitionKey);
        }
        return false;
      }
      for (const [job, error] of failed) await this.fail(this.jobs.indexOf(job), error);
      await database.inbox.remove(
        transaction.store,
        [...failed.keys()].map(({ envelope }) => envelope.id),
      );
    }
    // What the writers emitted belongs to no single job. It goes last, with a job whose messages go through the outbox.
    const carrier = this.settlements.findLast(({ isStored }) => isStored) as Settlement;
    for (const message of await outgoing.emitted(emitted)) carrier.messages.push(message);
    return true;
  }

  private leftNoTrace(job: Job): boolean {
    return writeCount(job) === 1 && !this.jobs.some((other) => other !== job && other.envelope.id === job.envelope.id);
  }

  /** The last statements and the commit share a round trip. If one of them fails, the commit rolls back. */
  private async recordAndCommit(
    transaction: SlotTransaction,
    pending?: Promise<unknown>,
  ): Promise<Committed | typeof REVISED> {
    const { settlements } = this;
    const { scope } = this.tools;
    const { store } = transaction;
    const advanced = scope.plan.ordered ? await advanceSequences(settlements, store.ordering, scope) : [];
    if (advanced === 'superseded') return REVISED;

    const [record, afterwards] = recordsOf(settlements, this.own?.hasFailures ?? true, scope);
    const recording = store.record(scope.stage, record);
    if (advanced.length > 0 && settlements.some(({ messages }) => messages.some(({ document }) => document)))
      await store.ordering.holdFor(scope.stage, advanced, (await recording)[0] as string);
    const statements = [pending, recording, afterwards && store.record(scope.stage, afterwards), transaction.commit()];
    for (const ended of await Promise.allSettled(statements)) {
      if (ended.status === 'fulfilled') continue;
      const unanswered = isOutage(ended.reason) ? settlements.filter(({ ending }) => ending === 'passed') : [];
      for (const { job } of unanswered) job.isInDoubt = job.mayBeRepeat = true;
      throw ended.reason;
    }
    return { settlements, rows: (await recording).map((id, at) => ({ id, queue: record.outbox[at]?.queue })) };
  }
}

const idsOf = (settlements: readonly Settlement[]): string[] => settlements.map(({ job }) => job.envelope.id);
const hasHeaders = ({ headers }: { readonly headers: unknown }): boolean => headers !== undefined;
const writeCount = ({ result }: Job): number => (result?.kind === 'passed' ? result.effects.writes.length : 0);
