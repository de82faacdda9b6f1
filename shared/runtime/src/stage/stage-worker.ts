import { type Envelope, sleep } from '@vetro/core';
import type { Ending } from '@vetro/telemetry';
import { Batcher } from '../batcher.js';
import type { OutboxLeases } from '../flow/outbox-leases.js';
import { joined } from '../joined.js';
import { RUNTIME_LOGS } from '../logs.js';
import type { Committed } from './commit/batch-commit.js';
import { Committer } from './commit/committer.js';
import { inboxOf } from './commit/inbox.js';
import { SideCommits } from './commit/side-commits.js';
import { StageTransaction } from './commit/transaction.js';
import { letGo, type Verdict, Verdicts } from './commit/verdict.js';
import { Execution } from './execute/execution.js';
import { Scheduler } from './execute/scheduler.js';
import { Job, type Passed } from './job.js';
import { logTrouble, type Trouble } from './job-log.js';
import { Turns } from './ordering/turns.js';
import { sendReplies } from './publish/replies.js';
import { Sender } from './publish/sender.js';
import { Claims } from './receive/claims.js';
import type { StageScope } from './scope.js';
import { Tally } from './tally.js';

const ENOUGH_GATHERED = 16;
const MANY_MESSAGES = 64;

const NONE: readonly Envelope[] = [];
const handedBy = ({ handed }: Verdict): readonly Envelope[] => handed ?? NONE;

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
  readonly sideCommits: SideCommits;
  private readonly turns: Turns | undefined;
  private readonly claims: Claims | undefined;
  private readonly execution: Execution;
  private readonly transaction: StageTransaction;
  private readonly verdicts: Verdicts;
  private readonly committer: Committer;
  private readonly executed: Batcher<Job>;
  private readonly committed: Batcher<Committed>;
  private readonly sender: Sender;
  /** Resolves when all that was published so far is confirmed and passed on. */
  private latest: Promise<void> | undefined;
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
    this.sender = new Sender(scope, this.tally);
    this.execution = new Execution(scope, this.transaction, inbox, async ({ emitted }) =>
      this.sender.send(await this.verdicts.emitted(emitted.splice(0))),
    );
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
    this.sideCommits = new SideCommits(scope, this.verdicts, this.sender, neighbours.outbox);
  }

  /** The outage that holds it up. */
  get problem(): string | undefined {
    return (
      this.turns?.problem ??
      this.claims?.problem ??
      this.execution.outages.problem ??
      this.committer.outages.problem ??
      this.sender.outages.problem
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
    for (const verdict of verdicts) this.settle(verdict);
    const earlier = this.latest;
    const outgoing = await this.sender.pack(joined(batches, (batch) => batch.parcels.splice(0)));
    const startedAt = this.scope.clock.now();
    const outboxIds = batches.flatMap((batch) => batch.outboxIds);
    const confirmed = this.sender.publish(outgoing, earlier).then(async () => {
      this.confirmMs = this.scope.clock.now() - startedAt;
      const deleted = this.neighbours.outbox.sent(outboxIds);
      // A key's next message waits for that, and would otherwise have to ask twice.
      if (this.turns) await deleted;
    });
    this.latest = Promise.all([confirmed, earlier]).then(() => this.passOn(verdicts));
    this.latest.catch(this.scope.fail);
    // The broker takes long over many messages, and would then stand idle while the next were encoded.
    // Those to be handed over must go first: if the next stage is paused meanwhile, later ones take its queue.
    const mayOverlap = outgoing.length >= MANY_MESSAGES && !verdicts.some(({ handed }) => handed?.length);
    await (mayOverlap ? earlier : this.latest);
  }

  /** What is due once the commit stands, whenever the broker confirms. */
  private settle(verdict: Verdict): void {
    const { job, ending, retry } = verdict;
    // A done entry that the inbox cannot bear out would cost each repeat a rollback.
    const isDone = ending === 'passed' ? this.verdicts.isRecorded(job.result as Passed) : ending === 'duplicate';
    this.claims?.settle(job, isDone);
    if (retry) this.neighbours.retryDueIn(retry.delayMs);
    letGo(verdict);
  }

  private async passOn(verdicts: readonly Verdict[]): Promise<void> {
    await this.handOver(verdicts);
    const replies = sendReplies(verdicts, this.scope);
    if (replies) void replies.then(() => this.acknowledge(verdicts));
    else this.acknowledge(verdicts);
  }

  private handOver(verdicts: readonly Verdict[]): Promise<void> | undefined {
    const next = this.neighbours.next();
    // It was paused since the commit.
    if (!next) return this.sender.send(joined(verdicts, handedBy).map((envelope) => this.verdicts.onward(envelope)));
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
      if (trouble) logTrouble(this.scope.log, job, ending, trouble);
      this.finish(job, ending, now, trouble);
    }
  }

  private finish(job: Job, ending: Ending, now: number, trouble?: Trouble): void {
    this.claims?.settle(job, false);
    this.turns?.finished(job);
    this.tally.done(job, now);
    this.scope.observer.done(job, ending, now, trouble);
    if (job.callbacks) void this.execution.callBack(job, ending === 'passed').then(() => job.ticket.release());
    else job.ticket.release();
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
