import { type CommitContext, type Effects, type Envelope, type Sql, sleep } from '@vetro/core';
import type { Ending } from '@vetro/telemetry';
import type { Outgoing } from '@vetro/transport';
import { Batcher } from '../batcher.js';
import type { OutboxLeases } from '../flow/outbox-leases.js';
import { joined } from '../joined.js';
import { RUNTIME_LOGS } from '../logs.js';
import type { Outages } from '../outages.js';
import { outboxRow, type Parcel, repacked, toOutgoing } from '../parcels/parcel.js';
import { type Committed, emittedParcels } from './commit/batch-commit.js';
import { Committer } from './commit/committer.js';
import { inboxOf } from './commit/inbox.js';
import { StageTransaction } from './commit/transaction.js';
import { letGo, type Verdict, Verdicts } from './commit/verdict.js';
import { commitContext } from './commit/writers.js';
import { logFields } from './execute/attempt.js';
import { Execution } from './execute/execution.js';
import { Scheduler } from './execute/scheduler.js';
import { Job, type Passed } from './job.js';
import { numbered } from './ordering/sequences.js';
import { Turns } from './ordering/turns.js';
import { sendReplies } from './publish/replies.js';
import { Claims } from './receive/claims.js';
import type { StageScope } from './scope.js';
import { Tally } from './tally.js';

const ENOUGH_GATHERED = 16;

/** What a stage worker needs of the flow around it. */
export interface Neighbours {
  /** The next stage's worker, if messages may be handed to it in memory now. */
  next(): StageWorker | undefined;
  readonly outbox: Pick<OutboxLeases, 'hold' | 'sent'>;
  retryDueIn(delayMs: number): void;
}

/**
 * Takes one stage's messages through receive, execute, commit, publish and acknowledge. The steps overlap: each
 * works on all that the one before has finished meanwhile, so batches size themselves to the load.
 */
export class StageWorker {
  readonly tally = new Tally();
  readonly scheduler: Scheduler;
  private readonly turns: Turns | undefined;
  private readonly claims: Claims | undefined;
  private readonly execution: Execution;
  private readonly transaction: StageTransaction;
  private readonly verdicts: Verdicts;
  private readonly committer: Committer;
  private readonly executed: Batcher<Job>;
  private readonly committed: Batcher<Committed>;
  private readonly publishing: Outages;
  private commitMs = 0;
  private confirmMs = 0;

  constructor(
    readonly scope: StageScope,
    private readonly neighbours: Neighbours,
  ) {
    const { plan, platform } = scope;
    const inbox = inboxOf(plan);
    this.transaction = new StageTransaction(scope);
    this.verdicts = new Verdicts(scope, () => neighbours.next() !== undefined);
    this.execution = new Execution(scope, this.transaction, inbox, (effects) => this.sendAhead(effects));
    this.scheduler = new Scheduler(
      scope,
      (job) => this.execute(job),
      () => this.execution.outages.problem !== undefined,
    );
    this.execution.outages.onRecovered = () => this.scheduler.start();
    this.claims = plan.guarded ? new Claims(scope, (jobs) => this.scheduler.add(jobs)) : undefined;
    this.turns = plan.ordered
      ? new Turns(scope, {
          pass: (jobs) => this.admit(jobs),
          drop: (job, ending) => this.finish(job, ending === 'parked' ? 'abandoned' : ending, scope.clock.now()),
        })
      : undefined;
    this.executed = new Batcher(platform.defer, (take) => this.commit(take), scope.fail);
    const tools = { scope, inbox, transaction: this.transaction, verdicts: this.verdicts };
    this.committer = new Committer(tools, this.execution, (batch) => {
      neighbours.outbox.hold(batch.outboxIds);
      this.committed.add(batch);
    });
    this.committed = new Batcher(
      (callback) => callback(),
      (take) => this.publish(take()),
      scope.fail,
    );
    this.publishing = scope.outages('publish');
  }

  /** The outage that holds it up. */
  get problem(): string | undefined {
    return (
      this.turns?.problem ??
      this.claims?.problem ??
      this.execution.outages.problem ??
      this.committer.outages.problem ??
      this.publishing.problem
    );
  }

  // Receive

  take(jobs: Job[], queue?: string): void {
    const now = this.scope.clock.now();
    for (const job of jobs) {
      job.takenAt = now;
      job.trace = this.scope.observer.take(job.envelope, queue);
      this.tally.take(job);
    }
    if (this.turns) this.turns.admit(jobs);
    else this.admit(jobs);
  }

  private admit(jobs: Job[]): void {
    if (this.claims) this.claims.admit(jobs);
    else this.scheduler.add(jobs);
  }

  peakRunning(): number {
    return this.scheduler.peakRunning();
  }

  roundTripMs(): number {
    return this.commitMs + this.confirmMs + (this.neighbours.next()?.roundTripMs() ?? 0);
  }

  // Execute

  private execute(job: Job): Promise<void> | undefined {
    if (job.ticket.delivery.revoked) this.finish(job, 'abandoned', this.scope.clock.now());
    else if (job.result.kind === 'unexecuted') return this.execution.execute(job, this.toCommit);
    else this.toCommit(job);
    return undefined;
  }

  private readonly toCommit = (job: Job): void => this.executed.add(job);

  // Commit

  private async commit(take: () => Job[]): Promise<void> {
    if (this.mayGather) await sleep(this.scope.clock, this.scope.platform.tuning.gatherMs, this.scope.halt);
    await this.transaction.turn('commit');
    try {
      // The message that had the turn before hands in its result a moment after giving that up.
      if (this.transaction.isOpen) await new Promise<void>((resume) => this.scope.platform.defer(resume));
      const startedAt = this.scope.clock.now();
      await this.committer.commit(take());
      this.commitMs = this.scope.clock.now() - startedAt;
    } finally {
      this.transaction.endTurn();
    }
  }

  /** Slow executors finish one by one, and sending each alone would cost more than running it. Locks must not wait. */
  private get mayGather(): boolean {
    const { gatherMs } = this.scope.platform.tuning;
    return gatherMs > 0 && this.scheduler.isFull && this.executed.size < ENOUGH_GATHERED && !this.transaction.isOpen;
  }

  // Publish

  private async publish(batches: Committed[]): Promise<void> {
    const verdicts = joined(batches, (batch) => batch.verdicts);
    for (const verdict of verdicts) {
      const { job, ending, retry } = verdict;
      // A done entry that the inbox cannot bear out would cost each repeat a rollback.
      this.claims?.settle(
        job,
        ending === 'passed' ? this.verdicts.isRecorded(job.result as Passed) : ending === 'duplicate',
      );
      if (retry) this.neighbours.retryDueIn(retry.delayMs);
      letGo(verdict);
    }
    const startedAt = this.scope.clock.now();
    await this.send(joined(batches, (batch) => batch.parcels.splice(0)));
    this.confirmMs = this.scope.clock.now() - startedAt;
    const deleted = this.neighbours.outbox.sent(batches.flatMap((batch) => batch.outboxIds));
    // A key's next message waits for that, and would otherwise have to ask twice.
    if (this.turns) await deleted;
    await this.handOver(verdicts);
    const replies = sendReplies(verdicts, this.scope);
    if (replies) void replies.then(() => this.acknowledge(verdicts));
    else this.acknowledge(verdicts);
  }

  /** Resolves once the broker has confirmed them all. It empties the list, to hold only their bytes meanwhile. */
  private async send(parcels: Parcel[]): Promise<void> {
    if (parcels.length === 0) return;
    const { transport, tuning } = this.scope.platform;
    let outgoing: Outgoing[] | undefined;
    await this.publishing.endure(async () => {
      // A refusal may have taught the transport a lower limit, or more partitions.
      outgoing = await (outgoing
        ? repacked(outgoing, transport, tuning.packing)
        : toOutgoing(parcels, transport, tuning.packing));
      parcels.length = 0;
      await transport.publish(outgoing);
      this.tally.sent(outgoing);
    });
  }

  private handOver(verdicts: readonly Verdict[]): Promise<void> | undefined {
    const next = this.neighbours.next();
    // It was paused since the commit.
    if (!next)
      return this.send(verdicts.flatMap(({ handed = [] }) => handed.map((envelope) => this.verdicts.onward(envelope))));
    const jobs: Job[] = [];
    for (const { job, handed } of verdicts)
      if (handed) for (const envelope of handed) jobs.push(new Job(envelope, job.ticket));
    if (jobs.length > 0) next.take(jobs);
    return undefined;
  }

  // Acknowledge

  private acknowledge(verdicts: readonly Verdict[]): void {
    const now = this.scope.clock.now();
    for (const { job, ending, failure, retry } of verdicts) {
      const trouble = failure ?? (retry && { code: 'fault', reason: retry.reason });
      if (trouble) this.logFailure(job, ending, trouble);
      this.finish(job, ending, now, trouble);
    }
  }

  private finish(job: Job, ending: Ending, now: number, trouble?: { code: string; reason: string }): void {
    this.claims?.settle(job, false);
    this.turns?.finished(job);
    this.tally.done(job, now);
    this.scope.observer.done(job, ending, now, trouble);
    if (job.callbacks) void this.execution.callBack(job, ending === 'passed').then(() => job.ticket.release());
    else job.ticket.release();
  }

  private logFailure(job: Job, ending: Ending, { code, reason }: { code: string; reason: string }): void {
    const { messageRejected, messageRetried, messageDead } = RUNTIME_LOGS;
    const err = ending !== 'rejected' && job.result.kind === 'failed' ? job.result.error : undefined;
    const fields = { ...logFields(job), failure: code, reason, attempt: job.envelope.attempts + 1, err };
    this.scope.log.coded(
      ending === 'rejected' ? messageRejected : ending === 'retried' ? messageRetried : messageDead,
      fields,
    );
  }

  // Beside the main path

  private async sendAhead(effects: Effects): Promise<void> {
    await this.send(await emittedParcels(effects.emitted.splice(0), this.verdicts, this.scope));
  }

  /** Commits background work in a transaction of its own, then publishes what it emitted. */
  async transact<Result>(work: (context: CommitContext) => Promise<Result>): Promise<Result> {
    let result: Result | undefined;
    await this.dispatch(this.scope.plan.next?.name, async (sql) => {
      const emitted: Envelope[] = [];
      result = await work(commitContext(this.scope, sql, emitted));
      return emittedParcels(emitted, this.verdicts, this.scope);
    });
    return result as Result;
  }

  /** Commits the work together with the parcels that it makes for a stage, then publishes them. */
  async dispatch(toStage: string | undefined, work: (sql: Sql) => Promise<Parcel[]>): Promise<void> {
    const { platform, plan, stage } = this.scope;
    const open = await platform.store.begin();
    try {
      const made = await work(open.sql);
      const parcels = plan.ordered && toStage ? await numbered(made, toStage, open.ordering) : made;
      const outbox = parcels.length > 0 ? [outboxRow(parcels, platform.tuning.leaseMs)] : [];
      const outboxIds = await open.record(stage, { outbox, failures: [], outcomes: [], resolved: [] });
      await open.commit();
      this.neighbours.outbox.hold(outboxIds);
      await this.send([...parcels]);
      void this.neighbours.outbox.sent(outboxIds);
    } catch (error) {
      await open.rollBack();
      throw error;
    }
  }

  /** After the halt: lets go of whatever is unfinished, without acknowledging it. */
  async close(): Promise<void> {
    const unfinished = [...this.tally.inHand];
    if (unfinished.length > 0) this.scope.log.coded(RUNTIME_LOGS.gaveBack, { count: unfinished.length });
    this.turns?.close();
    await this.transaction.rollBack(true);
    for (const job of unfinished) {
      this.claims?.settle(job, false);
      await this.execution.callBack(job, false);
    }
    await this.claims?.close();
  }
}
