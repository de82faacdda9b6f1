import { assert, sleep } from '@vetro/core';
import type { Ending } from '@vetro/telemetry';
import { Batcher } from '../batcher.js';
import { RUNTIME_LOGS } from '../logs.js';
import type { Outbox } from '../outbox/outbox.js';
import type { FinishedMessage } from './ack-handle.js';
import { callBack } from './callbacks.js';
import { Committer } from './commit/committer.js';
import { HeldKeys } from './commit/held-keys.js';
import { OutgoingMessages } from './commit/outgoing.js';
import { Settler } from './commit/settler.js';
import { SideCommits } from './commit/side-commits.js';
import { Execution } from './execute/execution.js';
import { Scheduler, type Suspension } from './execute/scheduler.js';
import type { Job } from './job.js';
import { logTrouble, type Trouble } from './job-log.js';
import { SequenceGate } from './ordering/sequence-gate.js';
import { Interruptions } from './outage/interruptions.js';
import { Dispatcher } from './publish/dispatcher.js';
import { Claims } from './receive/claims.js';
import type { StageScope } from './scope.js';
import type { Committed, Settlement } from './settlement.js';
import { StageStatistics } from './statistics.js';
import { StageDatabase } from './transaction/stage-database.js';

const ENOUGH_GATHERED = 16;

/**
 * Takes one stage's messages through receive, execute, commit, publish and acknowledge. The steps overlap: each works
 * on all that the step before has finished meanwhile, so batches grow with the load. `job.ts` has the states.
 */
export class StageWorker {
  readonly statistics: StageStatistics;
  readonly interruptions: Interruptions;
  readonly scheduler: Scheduler;
  readonly sideCommits: SideCommits;
  isStopping = false;
  /** Called while outages of their own hold messages up. */
  onHeldUp: (() => void) | undefined;
  private readonly gate: SequenceGate | undefined;
  private readonly claims: Claims | undefined;
  private readonly database: StageDatabase;
  private readonly execution: Execution;
  private readonly batch: Batcher<Job>;
  private readonly heldKeys: HeldKeys;
  private readonly committer: Committer;
  private readonly dispatcher: Dispatcher;
  private heldUpJobs = 0;
  private commitMs = 0;

  constructor(
    readonly scope: StageScope,
    private readonly outbox: Outbox,
    /** The next stage's worker, if messages may be handed to it in memory now. */
    private readonly next: () => StageWorker | undefined,
  ) {
    const { plan, platform, stage } = scope;
    const giveBack = (job: Job): void => this.giveBack(job);
    const isStopping = (): boolean => this.isStopping;
    this.statistics = new StageStatistics(outbox.publisher.packSizesOf(stage));
    this.interruptions = new Interruptions(scope);
    this.interruptions.servers.onRecovered = () => this.scheduler.start();
    this.interruptions.suspended.onProbe = () => this.probe();
    const database = new StageDatabase(scope, this.interruptions.servers, this.statistics.inFlight);
    this.database = database;

    const drop = (job: Job, why: string): void => this.abandon(job, why === 'duplicate' ? 'duplicate' : 'abandoned');
    this.gate = plan.ordered
      ? new SequenceGate(scope, { pass: (jobs) => this.admit(jobs), drop, giveBack, isStopping })
      : undefined;
    this.claims = plan.guarded ? new Claims(scope, { pass: (jobs) => this.scheduler.add(jobs), giveBack }) : undefined;
    const isBlocked = (): boolean => this.interruptions.problem !== undefined;
    this.scheduler = new Scheduler(scope, { run: (job) => this.run(job), giveBack, isBlocked });

    // The stage that `next` gave when a message was settled, even if an operator has paused it since.
    let receiver: StageWorker | undefined;
    const outgoing = new OutgoingMessages(scope);
    const settler = new Settler(scope, outgoing, () => {
      receiver ??= next();
      return next() !== undefined && !database.inboxUsage.isUsed;
    });
    this.execution = new Execution(scope, database, async (emitted) => {
      settler.usesQueue = true;
      await outbox.publisher.sendAll(stage, await outgoing.emitted(emitted));
    });

    this.batch = new Batcher(platform.defer, (take) => this.commitBatch(take), scope.fail);
    const retry = (job: Job): void => this.batch.add(job);
    this.heldKeys = new HeldKeys(this.interruptions.suspended, { retry, giveBack, isStopping });
    const tools = { scope, database, settler, outgoing };
    this.committer = new Committer(tools, this.interruptions, this.heldKeys, (committed) => this.publish(committed));
    this.sideCommits = new SideCommits(scope, outgoing, outbox);
    this.dispatcher = new Dispatcher(scope, outbox, {
      handOver: (jobs) => (receiver as StageWorker).take(jobs),
      finish: (settlements) => this.acknowledge(settlements),
    });
  }

  /** The outage that holds it up. */
  get problem(): string | undefined {
    return (
      this.gate?.problem ??
      this.claims?.problem ??
      this.interruptions.problem ??
      this.database.problem ??
      this.committer.outages.problem ??
      this.outbox.publisher.problemOf(this.scope.stage)
    );
  }

  // Receive

  /** Learns now whether the stage has inbox rows, as Postgres may be down when the first message comes. */
  prepare(): void {
    void this.database.inboxUsage.refresh();
  }

  take(jobs: Job[], queue?: string): void {
    const now = this.scope.clock.now();
    for (const job of jobs) {
      job.takenAt = now;
      job.trace = this.scope.observer.take(job.envelope, queue);
      this.statistics.take(job);
    }
    if (this.gate) this.gate.admit(jobs);
    else this.admit(jobs);
  }

  private admit(jobs: Job[]): void {
    if (this.claims) this.claims.admit(jobs);
    else this.scheduler.add(jobs);
  }

  /** Jobs that only wait for a transaction slot do not count, because fetching more would not speed them up. */
  peakRunning(): number {
    return Math.max(0, this.scheduler.peakRunning() - this.database.slots.waiting);
  }

  heldUp(): number {
    return this.heldUpJobs;
  }

  roundTripMs(): number {
    return this.commitMs + this.dispatcher.confirmMs + (this.next()?.roundTripMs() ?? 0);
  }

  // Execute

  private run(job: Job): Promise<Suspension | undefined> | undefined {
    if (job.state.name === 'waiting' && job.ack.delivery.revoked) return void this.abandon(job, 'abandoned');
    const executing = job.state.name === 'waiting' ? this.execution.execute(job) : undefined;
    return executing ? executing.then(() => this.afterExecution(job)) : this.afterExecution(job);
  }

  private afterExecution(job: Job): Promise<Suspension | undefined> | undefined {
    const { state } = job;
    if (this.scope.halt.aborted || state.name === 'committed' || state.name === 'finished') return undefined;
    if (state.name === 'interrupted') return this.suspend(job, state.error);
    assert(state.name === 'executed', 'a job is executed before it is committed');
    const transaction = state.result.kind === 'passed' ? state.result.transaction : undefined;
    if (transaction) return this.committer.commitOwn(job, transaction).then(() => this.afterExecution(job));
    this.database.uncommitted.add(job);
    this.batch.add(job);
    return undefined;
  }

  private async suspend(job: Job, error: unknown): Promise<Suspension> {
    const until = this.interruptions.settle(job, error);
    // If its commit is in doubt, the inbox will tell whether this run succeeded.
    return { until: job.callbacks && !job.isInDoubt ? Promise.all([until, callBack(this.scope, job, false)]) : until };
  }

  private probe(): void {
    this.heldUpJobs = this.heldKeys.jobCount;
    for (const first of this.interruptions.suspended.jobs)
      for (let job: Job | undefined = first; job && !job.isInBatch; job = job.successor) this.heldUpJobs++;
    this.onHeldUp?.();
    // A health check tells when a server is back, so no message is spent on finding that out.
    if (this.interruptions.servers.problem === undefined) this.scheduler.probe();
  }

  // Commit

  private async commitBatch(take: () => Job[]): Promise<void> {
    const { clock, halt, platform } = this.scope;
    const { gatherMs } = platform.tuning;
    // Slow executors finish one by one, and sending each alone would cost more than running it.
    const mayGather = !this.database.uncommitted.takeWasAwaited() && this.scheduler.isFull;
    if (mayGather && gatherMs > 0 && this.batch.size < ENOUGH_GATHERED) await sleep(clock, gatherMs, halt);
    const startedAt = clock.now();
    await this.committer.commitBatch(take());
    this.commitMs = clock.now() - startedAt;
  }

  // Publish

  private publish(committed: Committed): void {
    for (const { job, isRecorded, isFoundInInbox, retry } of committed.settlements) {
      // An id is marked done in Redis only if it has an inbox row. Otherwise each repeat would look for one in vain.
      this.claims?.settle(job, isRecorded || isFoundInInbox);
      if (retry) this.outbox.relay.dueIn(retry.delayMs);
      this.database.uncommitted.remove(job);
      job.commit();
    }
    this.dispatcher.dispatch(committed);
    for (const { job } of committed.settlements) this.interruptions.suspended.noteProgress(job);
  }

  // Acknowledge

  private acknowledge(settlements: readonly Settlement[]): void {
    const { clock, log, stage } = this.scope;
    const now = clock.now();
    for (const { job, ending, failure, retry, handed } of settlements) {
      const trouble = failure ?? (retry && { code: 'fault', reason: retry.reason });
      if (trouble) logTrouble(log, job, ending, trouble);
      this.report(job, ending, now, trouble);
      job.finish();
      const finished: FinishedMessage = { stage, envelope: job.envelope, handed };
      if (!job.callbacks) job.ack.release(finished);
      else {
        const succeeded = ending === 'passed' || (ending === 'duplicate' && job.isInDoubt);
        void callBack(this.scope, job, succeeded).then(() => job.ack.release(finished));
      }
    }
  }

  /** For a job that another delivery, or its row among the parked messages, now stands for. */
  private abandon(job: Job, ending: Ending, letGo = (): void => job.ack.release()): void {
    this.claims?.settle(job, false);
    this.database.uncommitted.remove(job);
    this.report(job, ending, this.scope.clock.now());
    job.abandon();
    this.interruptions.suspended.noteProgress(job);
    if (job.callbacks) void callBack(this.scope, job, false).then(letGo);
    else letGo();
  }

  private giveBack(job: Job): void {
    this.abandon(job, 'abandoned', () => job.ack.giveBack());
  }

  private report(job: Job, ending: Ending, now: number, trouble?: Trouble): void {
    this.gate?.finished(job);
    this.statistics.done(job, now);
    this.scope.observer.done(job, ending, now, trouble);
  }

  // Stop

  /** From now on it finishes the jobs that have started, and gives the others back. */
  stop(): void {
    this.isStopping = true;
    this.scheduler.stop();
    this.claims?.stop();
    this.interruptions.suspended.stop();
  }

  /** After the halt: lets go of whatever is unfinished, without acknowledging it. */
  async close(): Promise<void> {
    const unfinished = [...this.statistics.inFlight];
    if (unfinished.length > 0) this.scope.log.coded(RUNTIME_LOGS.gaveBack, { count: unfinished.length });
    this.gate?.close();
    await this.database.slots.rollBackAll();
    for (const job of unfinished) {
      this.claims?.settle(job, false);
      await callBack(this.scope, job, false);
    }
    await this.claims?.close();
  }
}
