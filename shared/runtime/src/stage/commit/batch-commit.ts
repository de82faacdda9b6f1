import { decodeEnvelope, type Outcome, Rejection } from '@vetro/core';
import type { BatchRecord, NewFailure, StoreTransaction } from '@vetro/store';
import { joined } from '../../joined.js';
import { outboxRow } from '../../parcels/outbox-row.js';
import { mayBeOversize, oversize } from '../../parcels/oversize.js';
import { envelopeParcel, type Parcel } from '../../parcels/parcel.js';
import { type Job, type Passed, REPEAT, UNEXECUTED } from '../job.js';
import { numbered } from '../ordering/sequences.js';
import type { StageScope } from '../scope.js';
import type { Inbox } from './inbox.js';
import type { StageTransaction } from './transaction.js';
import type { Verdict, Verdicts } from './verdict.js';
import { runWriters } from './writers.js';

/** What a commit leaves to be published and acknowledged. */
export interface Committed {
  readonly verdicts: readonly Verdict[];
  /** All that is to be sent, in order, whether or not the outbox holds it too. */
  readonly parcels: Parcel[];
  readonly outboxIds: readonly string[];
}

/** Some results have changed in a way that only a rollback makes true. The batch is to be committed afresh. */
export class StartOver extends Error {
  constructor() {
    super('The inbox gives another answer for this id on every try');
  }
}

export interface CommitTools {
  readonly scope: StageScope;
  readonly transaction: StageTransaction;
  readonly inbox: Inbox;
  readonly verdicts: Verdicts;
}

/** One try at committing executed jobs: inbox, writers, failures, outcomes and outbox, all or nothing. */
export class BatchCommit {
  private readonly decided = new Map<Job, Verdict>();

  constructor(
    private readonly jobs: readonly Job[],
    private readonly tools: CommitTools,
  ) {}

  async run(): Promise<Committed> {
    const { transaction, scope } = this.tools;
    const repeats = await this.decide();
    let needsStore = repeats.length > 0;
    for (const { stored } of this.decided.values()) needsStore ||= stored;
    if (!needsStore) {
      const verdicts = this.inOrder();
      return { verdicts, parcels: joined(verdicts, ({ parcels }) => parcels), outboxIds: [] };
    }

    const open = await transaction.open();
    await this.recall(open, [...repeats, ...(await this.insertInbox(open))]);
    const emitted = await this.save(open);
    const verdicts = this.inOrder();
    const parcels = joined(verdicts, (verdict) => verdict.parcels).concat(emitted);
    if (scope.plan.ordered) return this.commitInOrder(open, verdicts, parcels);
    const stored = joined(verdicts, (verdict) => (verdict.stored ? verdict.parcels : [])).concat(emitted);
    const outboxIds = await open.record(scope.stage, this.recordOf(verdicts, stored));
    await transaction.commit();
    return { verdicts, parcels, outboxIds };
  }

  /** Also ends each message's turn, numbers what goes on, and wakes the parked messages whose turn that makes it. */
  private async commitInOrder(open: StoreTransaction, verdicts: Verdict[], unnumbered: Parcel[]): Promise<Committed> {
    const { stage, plan } = this.tools.scope;
    const ended = verdicts
      .filter(({ job, stored, retry }) => stored && !retry && job.envelope.marks.sequence !== undefined)
      .map(({ job }) => job);
    const places = ended.map(({ envelope }) => ({
      key: envelope.partitionKey,
      sequence: envelope.marks.sequence as number,
    }));
    const { advanced, due } = await open.ordering.advance(stage, places);
    const superseded = ended.filter(({ envelope }) => !advanced.has(envelope.partitionKey));
    for (const job of superseded) job.result = { kind: 'superseded' };
    if (superseded.length > 0) throw new StartOver();

    const parcels = plan.next ? await numbered(unnumbered, plan.next.name, open.ordering) : unnumbered;
    for (const envelope of due)
      parcels.push(envelopeParcel(plan.queues.stage(stage), decodeEnvelope(envelope.toString())));
    const outboxIds = await open.record(stage, this.recordOf(verdicts, parcels));
    if (outboxIds[0] && parcels.some(({ document }) => document))
      await open.ordering.holdFor(stage, [...advanced], outboxIds[0]);
    await this.tools.transaction.commit();
    return { verdicts, parcels, outboxIds };
  }

  private inOrder(): Verdict[] {
    return this.jobs.map((job) => this.decided.get(job) as Verdict);
  }

  /** Gives each job its verdict as if it were new, and returns those that cannot have one yet. */
  private async decide(): Promise<Job[]> {
    const { verdicts, scope } = this.tools;
    const repeats: Job[] = [];
    for (const job of this.jobs) {
      const { result } = job;
      if (result.kind === 'failed') this.decided.set(job, verdicts.failed(job, result.error));
      else if (result.kind === 'superseded')
        this.decided.set(job, { job, ending: 'duplicate', stored: false, parcels: [] });
      else if (result.kind !== 'passed') repeats.push(job);
      else {
        let verdict: Verdict;
        try {
          verdict = verdicts.passed(job, result);
        } catch (error) {
          this.overrule(job, error, result.wroteIn === undefined);
          continue;
        }
        this.decided.set(job, verdict);
        const customHeaders = result.effects.outputs.some(({ headers }) => headers !== undefined);
        for (const parcel of verdict.parcels) {
          const reason = mayBeOversize(parcel, customHeaders) && (await oversize(parcel, scope.platform.transport));
          if (reason) this.overrule(job, new Rejection('too_large', reason), result.wroteIn === undefined);
        }
      }
    }
    await this.fitFailures();
    return repeats;
  }

  /** A failure is stored even where it is too large to announce, and one too large to retry is final. */
  private async fitFailures(): Promise<void> {
    for (const [job, { retry, failure, parcels }] of this.decided) {
      const parcel = retry?.parcel ?? (failure && parcels[0]);
      if (!parcel || !mayBeOversize(parcel, failure !== undefined)) continue;
      const reason = await oversize(parcel, this.tools.scope.platform.transport);
      if (reason && retry) this.overrule(job, new Rejection('too_large', reason), true);
      else if (reason) parcels.length = 0;
    }
  }

  /** Fails a job that its executors had passed. Unless it left no trace, the transaction must go. */
  private overrule(job: Job, error: unknown, leftNoTrace: boolean): void {
    job.result = { kind: 'failed', error };
    if (!leftNoTrace) throw new StartOver();
    this.decided.set(job, this.tools.verdicts.failed(job, error));
  }

  /** Returns the jobs whose ids turned out not to be new. */
  private async insertInbox(open: StoreTransaction): Promise<Job[]> {
    const recorded = this.jobs.filter(
      ({ result }) => result.kind === 'passed' && this.tools.verdicts.isRecorded(result),
    );
    if (recorded.length === 0) return [];
    const firsts = new Map<string, Job>();
    for (const job of recorded) if (!firsts.has(job.envelope.id)) firsts.set(job.envelope.id, job);
    const sorted = [...firsts.keys()].sort().map((id) => firsts.get(id)?.result as Passed);
    const inserted = await this.tools.inbox.insert(open, sorted);
    if (inserted.length === recorded.length) return [];
    const fresh = new Set(inserted);
    const late = recorded.filter((job) => !fresh.has(job.envelope.id) || firsts.get(job.envelope.id) !== job);
    const wrote = late.filter(({ result }) => (result as Passed).wroteIn !== undefined);
    for (const job of wrote) job.result = REPEAT;
    if (wrote.length > 0) throw new StartOver();
    return late;
  }

  private async recall(open: StoreTransaction, repeats: readonly Job[]): Promise<void> {
    if (repeats.length === 0) return;
    const { inbox, verdicts } = this.tools;
    const found = await inbox.find(
      open,
      repeats.map(({ envelope }) => envelope.id),
    );
    const unknown = repeats.filter(({ envelope }) => !found.has(envelope.id));
    if (unknown.some(({ result }) => result.kind === 'passed'))
      throw new Error('The inbox table neither inserted an id nor finds it');
    // The idempotent repository was wrong, and Postgres has the last word.
    for (const job of unknown) job.result = UNEXECUTED;
    if (unknown.length > 0) throw new StartOver();
    for (const job of repeats) {
      const recalled = found.get(job.envelope.id);
      const isSame = recalled?.fingerprint === job.envelope.fingerprint;
      this.decided.set(job, isSame ? verdicts.duplicate(job, recalled) : verdicts.conflict(job));
    }
  }

  /** Runs each writer once, and returns the parcels of what they emitted. */
  private async save(open: StoreTransaction): Promise<Parcel[]> {
    const { scope, inbox, verdicts, transaction } = this.tools;
    const passed = this.jobs.filter((job) => this.decided.get(job)?.ending === 'passed');
    const { emitted, failed } = await runWriters(passed, open.sql, scope, () => transaction.rollBack(true));
    if (failed.size > 0) {
      const leftNoTrace = ({ result, envelope }: Job): boolean =>
        result.kind === 'passed' &&
        result.wroteIn === undefined &&
        result.effects.writes.length === 1 &&
        !this.jobs.some((other) => other.envelope.id === envelope.id && other.result !== result);
      const clean = inbox.remove !== undefined && [...failed.keys()].every(leftNoTrace);
      for (const [job, error] of failed) this.overrule(job, error, true);
      if (!clean) throw new StartOver();
      await inbox.remove?.(
        open,
        [...failed.keys()].map(({ envelope }) => envelope.id),
      );
    }
    return verdicts.emitted(emitted);
  }

  private recordOf(verdicts: readonly Verdict[], parcels: readonly Parcel[]): BatchRecord {
    const { plan, platform } = this.tools.scope;
    const outbox = parcels.length > 0 ? [outboxRow(parcels, platform.tuning.leaseMs)] : [];
    const failures: NewFailure[] = [];
    const outcomes: { submission: string; outcome: Outcome }[] = [];
    const resolved: string[] = [];
    for (const { job, ending, stored, retry, failure, outcome } of verdicts) {
      const { id, marks } = job.envelope;
      if (retry) outbox.push(outboxRow([retry.parcel], retry.delayMs, true));
      if (failure) failures.push(failure);
      if (outcome && marks.submission) outcomes.push({ submission: marks.submission, outcome });
      if (plan.place === 'answering' && stored && ending === 'passed') resolved.push(id);
    }
    return { outbox, failures, outcomes, resolved };
  }
}
