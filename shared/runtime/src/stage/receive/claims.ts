import { ChurningMap, reasonOf } from '@vetro/core';
import { Batcher } from '../../batcher.js';
import { RUNTIME_LOGS } from '../../logs.js';
import type { Outages } from '../../outages.js';
import type { Job } from '../job.js';
import type { StageScope } from '../scope.js';

const ASK_AGAIN_MS = 100;
const RENEWALS_A_LEASE = 4;

/** Lets a job on only under a claim on its id, or when the id is done. One that meets another's claim waits. */
export class Claims {
  private readonly outages: Outages;
  private readonly arrivals: Batcher<Job>;
  private readonly departures: Batcher<{ key: string; fingerprint: string | undefined }>;
  /** When each claim was last taken. It stays here until the repository knows that it is over. */
  private readonly held = new ChurningMap<string, number>();
  private waiting: Job[] = [];
  private isStopping = false;
  private cancelAsk: (() => void) | undefined;
  private cancelRenewal: (() => void) | undefined;

  constructor(
    private readonly scope: StageScope,
    private readonly outlets: { pass(jobs: Job[]): void; giveBack(job: Job): void },
  ) {
    this.outages = scope.outages('claim ids');
    this.arrivals = new Batcher(scope.platform.defer, (take) => this.claim(take()), scope.fail);
    this.departures = new Batcher(scope.platform.defer, (take) => this.end(take()), scope.fail);
  }

  get problem(): string | undefined {
    return this.outages.problem;
  }

  admit(jobs: readonly Job[]): void {
    for (const job of jobs) this.arrivals.add(job);
  }

  /** `done` only after the commit. */
  settle(job: Job, done: boolean): void {
    if (job.claim === undefined) return;
    this.departures.add({ key: job.claim, fingerprint: done ? job.envelope.fingerprint : undefined });
    job.claim = undefined;
  }

  /** From now on, a job that meets another worker's claim is given back. */
  stop(): void {
    this.isStopping = true;
    this.plan();
  }

  async close(): Promise<void> {
    this.cancelAsk?.();
    this.cancelRenewal?.();
    // Claims that were being taken at the halt belong to no job.
    await this.arrivals.drained();
    await this.departures.drained();
    for (const key of this.held.keys()) this.departures.add({ key, fingerprint: undefined });
    await this.departures.drained();
  }

  private async claim(jobs: Job[]): Promise<void> {
    const { flow, plan, clock, platform } = this.scope;
    const keyOf = (job: Job): string => `${flow}:${plan.storedName}:${job.envelope.id}`;
    const needsClaim = (job: Job): boolean => job.state.name === 'waiting' && !job.ack.delivery.revoked;
    const keys = jobs.map((job) => (needsClaim(job) ? keyOf(job) : undefined));
    const asked = [...new Set(keys)].filter((key): key is string => key !== undefined && !this.held.has(key));
    const claims =
      asked.length === 0
        ? []
        : await this.outages.endure(() => platform.idempotent.claim(asked, platform.workerId, platform.tuning.leaseMs));
    const answers = new Map(asked.map((key, at) => [key, claims[at]]));
    const now = clock.now();
    const admitted = jobs.filter((job, at) => {
      const key = keys[at];
      if (key === undefined) return true;
      const answer = answers.get(key);
      if (typeof answer === 'object') job.mayBeRepeat = true;
      else if (answer === 'claimed' && !this.held.has(key)) {
        this.held.set(key, now);
        job.claim = key;
      } else return !this.waiting.push(job);
      return true;
    });
    this.plan();
    this.outlets.pass(admitted);
  }

  private plan(): void {
    const { clock, halt, platform } = this.scope;
    if (halt.aborted) return;
    if (this.isStopping) for (const job of this.waiting.splice(0)) this.outlets.giveBack(job);
    if (this.waiting.length > 0) this.cancelAsk ??= clock.after(ASK_AGAIN_MS, () => this.askAgain());
    if (this.held.size > 0)
      this.cancelRenewal ??= clock.after(platform.tuning.leaseMs / RENEWALS_A_LEASE, () => this.renew());
  }

  private askAgain(): void {
    this.cancelAsk?.();
    this.cancelAsk = undefined;
    this.admit(this.waiting.splice(0));
  }

  private renew(): void {
    const { idempotent, workerId, tuning, clock } = this.scope.platform;
    const now = clock.now();
    const due = [...this.held].filter(([, at]) => now - at >= tuning.leaseMs / RENEWALS_A_LEASE).map(([key]) => key);
    for (const key of due) this.held.set(key, now);
    if (due.length > 0) idempotent.claim(due, workerId, tuning.leaseMs).catch(this.leave);
    this.cancelRenewal = undefined;
    this.plan();
  }

  private async end(entries: { key: string; fingerprint: string | undefined }[]): Promise<void> {
    const { idempotent, workerId, tuning } = this.scope.platform;
    const done = entries.filter(
      (entry): entry is { key: string; fingerprint: string } => entry.fingerprint !== undefined,
    );
    const freed = entries.filter(({ fingerprint }) => fingerprint === undefined).map(({ key }) => key);
    // A renewal that followed would take the claim again: after a release, or if Redis has lost the done entry.
    for (const { key } of entries) this.held.set(key, Number.POSITIVE_INFINITY);
    if (done.length > 0) await idempotent.complete(done, tuning.doneTtlMs).catch(this.leave);
    if (freed.length > 0) await idempotent.release(freed, workerId).catch(this.leave);
    for (const { key } of entries) this.held.delete(key);
    if (this.waiting.length > 0) this.askAgain();
  }

  /** A claim that is left expires, and then the inbox decides. */
  private readonly leave = (error: unknown): void =>
    this.scope.log.coded(RUNTIME_LOGS.claimsLeft, { reason: reasonOf(error) });
}
