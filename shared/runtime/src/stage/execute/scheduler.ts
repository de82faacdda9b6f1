import { ChurningMap } from '@vetro/core';
import type { Job } from '../job.js';
import type { StageScope } from '../scope.js';

/** Executors that never wait get the thread for this long at a time, so that heartbeats and commits go on. */
const TURN_MS = 20;
/** A rate limit lets this much unused time be made up for, as timers are coarse. */
const RATE_SLACK_MS = 20;

class Line {
  private jobs: (Job | undefined)[] = [];
  private head = 0;

  get isEmpty(): boolean {
    return this.head === this.jobs.length;
  }

  push(job: Job): void {
    this.jobs.push(job);
  }

  shift(): Job {
    const job = this.jobs[this.head] as Job;
    this.jobs[this.head++] = undefined;
    if (this.head > 1024 && this.head * 2 >= this.jobs.length) {
      this.jobs = this.jobs.slice(this.head);
      this.head = 0;
    }
    return job;
  }
}

/** Starts jobs: those of one partition key one after another, different keys at once, within the stage's limits. */
export class Scheduler {
  /** Workers that share the stage's rate limit. */
  workers = 1;
  /** The last job of each key that has any here. */
  private readonly tails = new ChurningMap<string, Job>();
  private readonly urgent = new Line();
  private readonly ordinary = new Line();
  private running = 0;
  private peak = 0;
  private nextStartAt = 0;
  private cancelWait: (() => void) | undefined;
  private planned = false;

  constructor(
    private readonly scope: StageScope,
    /** Returns a promise only if it had to wait. */
    private readonly execute: (job: Job) => Promise<void> | undefined,
    private readonly isBlocked: () => boolean,
  ) {
    scope.halt.addEventListener('abort', () => this.cancelWait?.());
  }

  add(jobs: readonly Job[]): void {
    for (const job of jobs) {
      const key = job.envelope.partitionKey;
      const tail = this.tails.get(key);
      this.tails.set(key, job);
      if (tail) tail.successor = job;
      else this.line(job);
    }
    this.start();
  }

  /** Whether jobs wait because as many run as may. */
  get isFull(): boolean {
    return this.running >= this.scope.plan.concurrency && !(this.urgent.isEmpty && this.ordinary.isEmpty);
  }

  peakRunning(): number {
    const peak = this.peak;
    this.peak = this.running;
    return peak;
  }

  /** Starts as many as may start. */
  start(): void {
    if (this.planned) return;
    const { clock, halt, plan, platform } = this.scope;
    const turnEndsAt = clock.now() + TURN_MS;
    this.planned = true;
    while (
      this.running < plan.concurrency &&
      !(this.urgent.isEmpty && this.ordinary.isEmpty) &&
      !this.isBlocked() &&
      !halt.aborted
    ) {
      const now = clock.now();
      if (now > turnEndsAt) {
        platform.defer(this.resume);
        return;
      }
      if (now < this.nextStartAt) {
        this.cancelWait = clock.after(Math.ceil(this.nextStartAt - now), this.resume);
        return;
      }
      const { ratePerSecond } = plan.stage.options;
      if (ratePerSecond)
        this.nextStartAt = Math.max(this.nextStartAt, now - RATE_SLACK_MS) + (1000 * this.workers) / ratePerSecond;
      this.run((this.urgent.isEmpty ? this.ordinary : this.urgent).shift());
    }
    this.planned = false;
  }

  private readonly resume = (): void => {
    this.planned = false;
    this.start();
  };

  private line(job: Job): void {
    (job.ticket.urgent ? this.urgent : this.ordinary).push(job);
  }

  private run(job: Job): void {
    const executing = this.execute(job);
    if (!executing) {
      this.advance(job);
      return;
    }
    this.peak = Math.max(this.peak, ++this.running);
    executing.then(() => {
      this.running--;
      this.advance(job);
      this.start();
    }, this.scope.fail);
  }

  private advance(job: Job): void {
    if (job.successor) this.line(job.successor);
    else this.tails.delete(job.envelope.partitionKey);
    job.successor = undefined;
  }
}
