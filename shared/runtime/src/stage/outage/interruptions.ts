import { healthCheckOf, isOutage, isRejection, sleep } from '@vetro/core';
import { isContention } from '@vetro/store';
import type { Job } from '../job.js';
import type { StageScope } from '../scope.js';
import { faultOnHealthyServer, ServerChecks } from './server-checks.js';
import { SuspendedJobs } from './suspended-jobs.js';

/** Deadlocks and serialisation failures that one message may meet before they count as a fault. */
export const MOST_DEADLOCKS = 20;
const DEADLOCK_PAUSE_MS = 10;

/** Whether the error may be no fault of the message: an outage, also one that an ORM has wrapped, or a deadlock. */
export function isInterruption(error: unknown): boolean {
  return !isRejection(error) && (isOutage(error) || healthCheckOf(error) !== undefined || isContention(error));
}

/** Decides whether an interruption was the message's own fault, and otherwise waits for it to end. */
export class Interruptions {
  readonly servers: ServerChecks;
  readonly suspended: SuspendedJobs;

  constructor(private readonly scope: StageScope) {
    this.servers = new ServerChecks(scope);
    this.suspended = new SuspendedJobs(scope);
  }

  /** While it is set, the stage starts no new messages. */
  get problem(): string | undefined {
    return this.servers.problem ?? this.suspended.problem;
  }

  /** Takes an interrupted job back to `waiting`, or on to `executed` with a fault. */
  async settle(job: Job, error: unknown): Promise<void> {
    const fault = await this.faultOrWait(job, error);
    if (fault) job.blame(fault);
    else job.resume();
  }

  /** Spreads out transactions that keep colliding. */
  async pauseAfterDeadlock(count: number): Promise<void> {
    const { clock, platform, halt, telemetry } = this.scope;
    telemetry.count('lock_conflicts');
    if (count > 2) await sleep(clock, DEADLOCK_PAUSE_MS * count * platform.random(), halt);
  }

  private async faultOrWait(job: Job, error: unknown): Promise<unknown> {
    const check = healthCheckOf(error);
    if (check) {
      if (!(await this.servers.isDown(check))) return faultOnHealthyServer(error);
      return this.servers.waitUntilUp(check, error, 'execute', job.interruptions++);
    }
    if (isOutage(error)) return this.suspended.suspend(job, error);
    return ++job.interruptions > MOST_DEADLOCKS ? error : this.pauseAfterDeadlock(job.interruptions);
  }
}
