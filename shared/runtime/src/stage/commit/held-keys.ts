import type { Job } from '../job.js';
import type { SuspendedJobs } from '../outage/suspended-jobs.js';

export interface HeldKeyOutlets {
  /** Puts a job into the next batch. */
  retry(job: Job): void;
  giveBack(job: Job): void;
  isStopping(): boolean;
}

/**
 * Takes a job out of the batches while its writer throws `Outage`, so that other keys can commit. The later jobs of its
 * partition key wait behind it, with their results in memory.
 */
export class HeldKeys {
  /** The suspended job, then its followers. The list is empty once they have been given back. */
  private readonly held = new Map<string, Job[]>();

  constructor(
    private readonly suspended: SuspendedJobs,
    private readonly outlets: HeldKeyOutlets,
  ) {}

  get jobCount(): number {
    let count = 0;
    for (const jobs of this.held.values()) count += jobs.length;
    return count;
  }

  hold(job: Job, outage: unknown): void {
    const jobs = [job];
    this.held.set(job.envelope.partitionKey, jobs);
    void this.suspended.suspend(job, outage).then((fault) => {
      if (fault) job.revise({ kind: 'failed', error: fault });
      if (fault || !this.outlets.isStopping()) this.outlets.retry(job);
      else for (const one of jobs.splice(0)) this.outlets.giveBack(one);
    });
  }

  /** The jobs that may commit now. A suspended job that has come back brings its followers with it. */
  filter(jobs: readonly Job[]): readonly Job[] {
    if (this.held.size === 0) return jobs;
    return jobs.flatMap((job) => {
      const key = job.envelope.partitionKey;
      const waiting = this.held.get(key);
      if (!waiting) return [job];
      if (waiting[0] === job && this.held.delete(key)) return waiting;
      if (waiting.length === 0) this.outlets.giveBack(job);
      else waiting.push(job);
      return [];
    });
  }
}
