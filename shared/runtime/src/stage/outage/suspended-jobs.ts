import { reasonOf } from '@vetro/core';
import type { StuckMessage } from '@vetro/store';
import { RUNTIME_LOGS } from '../../logs.js';
import type { Job } from '../job.js';
import { logFields } from '../job-log.js';
import { FinalFault } from '../result.js';
import type { StageScope } from '../scope.js';

const FIRST_PROBE_MS = 50;
const LONGEST_PROBE_MS = 1000;
const OUTAGES_BEFORE_STUCK = 3;
const MOST_REPORTED = 100;

/**
 * Holds the jobs whose own code threw `Outage`. Vetro has no health check for what they depend on, so it tries one of
 * them at a time, with backoff, and resumes them all when one gets through.
 *
 * The outage may concern only those messages. So the stage pauses when a job meets its first outage, but also tries one
 * new message with each probe, and goes on as soon as any message gets through.
 */
export class SuspendedJobs {
  /** Set while the stage is paused. */
  problem: string | undefined;
  /** Called with each probe, and when the pause ends. */
  onProbe: (() => void) | undefined;
  private readonly waiting = new Map<Job, (fault?: FinalFault) => void>();
  /** The latest reason of each job that has been suspended and has not yet got through. */
  private readonly reasons = new Map<Job, string>();
  private readonly toDeadLetter = new Set<Job>();
  private probeMs = FIRST_PROBE_MS;
  private cancelProbe: (() => void) | undefined;
  private isStopping = false;

  constructor(private readonly scope: StageScope) {
    scope.halt.addEventListener('abort', () => this.cancelProbe?.());
  }

  get jobs(): Job[] {
    return [...this.reasons.keys()];
  }

  get stuck(): StuckMessage[] {
    return [...this.reasons]
      .filter(([job]) => job.interruptions >= OUTAGES_BEFORE_STUCK)
      .slice(0, MOST_REPORTED)
      .map(([job, reason]) => ({ id: job.envelope.id, reason, outages: job.interruptions }));
  }

  /** Resolves when the job should be tried again, or with a fault if an operator has given up on it. */
  async suspend(job: Job, error: unknown): Promise<FinalFault | undefined> {
    const reason = reasonOf(error);
    const isFirst = !this.reasons.has(job);
    this.reasons.set(job, reason);
    if (++job.interruptions === OUTAGES_BEFORE_STUCK)
      this.scope.log.coded(RUNTIME_LOGS.messageStuck, { ...logFields(job), reason });
    if (this.toDeadLetter.has(job)) return givenUp(reason);
    if (this.isStopping) return undefined;
    if (isFirst && this.problem === undefined)
      this.scope.log.coded(RUNTIME_LOGS.outageBegan, { activity: 'execute', reason });
    if (isFirst || this.problem !== undefined) this.problem = reason;
    return new Promise((wake) => {
      this.waiting.set(job, wake);
      this.planProbe();
    });
  }

  /** Call it for each job that is committed or abandoned. */
  noteProgress(job: Job): void {
    if (this.reasons.size === 0) return;
    const wasSuspended = this.reasons.delete(job);
    if (!wasSuspended && this.problem === undefined) return;
    if (wasSuspended && !this.toDeadLetter.delete(job)) this.wakeAll();
    this.cancelProbe?.();
    this.cancelProbe = undefined;
    this.probeMs = FIRST_PROBE_MS;
    this.planProbe();
    if (this.problem === undefined) return;
    this.problem = undefined;
    this.scope.log.coded(RUNTIME_LOGS.outageEnded, { activity: 'execute' });
    this.onProbe?.();
  }

  deadLetter(ids: readonly string[]): void {
    for (const [job, reason] of this.reasons) {
      if (!ids.includes(job.envelope.id)) continue;
      this.toDeadLetter.add(job);
      this.wake(job, givenUp(reason));
    }
  }

  /** Wakes every job, now and from now on, so that it can be given back. */
  stop(): void {
    this.isStopping = true;
    this.wakeAll();
  }

  private planProbe(): void {
    if (this.cancelProbe || this.waiting.size === 0 || this.scope.halt.aborted) return;
    this.cancelProbe = this.scope.clock.after(this.probeMs, () => {
      this.cancelProbe = undefined;
      this.probeMs = Math.min(this.probeMs * 2, LONGEST_PROBE_MS);
      const [longestWaiting] = this.waiting.keys();
      if (longestWaiting) this.wake(longestWaiting);
      this.onProbe?.();
      this.planProbe();
    });
  }

  private wakeAll(): void {
    for (const job of this.waiting.keys()) this.wake(job);
  }

  private wake(job: Job, fault?: FinalFault): void {
    this.waiting.get(job)?.(fault);
    this.waiting.delete(job);
  }
}

function givenUp(reason: string): FinalFault {
  return new FinalFault('stuck', `An operator gave up on the message, which kept meeting an outage: ${reason}`);
}
