import { ChurningMap, encodeEnvelope } from '@vetro/core';
import { isContention } from '@vetro/store';
import { Batcher } from '../../batcher.js';
import type { Outages } from '../../outages.js';
import type { Job } from '../job.js';
import type { StageScope } from '../scope.js';

const ASK_AGAIN_MS = 25;

const sequenceOf = (job: Job): number => job.envelope.marks.sequence as number;

export interface GateOutlets {
  pass(jobs: Job[]): void;
  /** It is safely parked, or a repeat of one whose number has been used. */
  drop(job: Job, ending: 'parked' | 'duplicate'): void;
  giveBack(job: Job): void;
  isStopping(): boolean;
}

/** Ordered mode's gate: lets each key's messages on one at a time, by number, and parks those that come early. */
export class SequenceGate {
  private readonly outages: Outages;
  private readonly toCheck: Batcher<string>;
  private readonly waiting = new ChurningMap<string, Job[]>();
  private readonly active = new ChurningMap<string, Job>();
  private readonly unsent = new Set<string>();
  private cancelAsk: (() => void) | undefined;

  constructor(
    private readonly scope: StageScope,
    private readonly outlets: GateOutlets,
  ) {
    this.outages = scope.outages('keep order');
    this.toCheck = new Batcher(scope.platform.defer, (take) => this.check(take()), scope.fail);
  }

  get problem(): string | undefined {
    return this.outages.problem;
  }

  admit(jobs: readonly Job[]): void {
    // A replay has no number: its place in the order has passed, so it goes as soon as it can.
    this.outlets.pass(jobs.filter((job) => sequenceOf(job) === undefined));
    for (const job of jobs) {
      if (sequenceOf(job) === undefined) continue;
      const key = job.envelope.partitionKey;
      const line = this.waiting.get(key) ?? [];
      this.waiting.set(key, line);
      line.push(job);
      this.toCheck.add(key);
    }
  }

  finished(job: Job): void {
    const key = job.envelope.partitionKey;
    if (this.active.get(key) !== job) return;
    this.active.delete(key);
    this.toCheck.add(key);
  }

  close(): void {
    this.cancelAsk?.();
  }

  private askAgain(key: string): void {
    if (this.scope.halt.aborted) return;
    this.unsent.add(key);
    this.cancelAsk ??= this.scope.clock.after(ASK_AGAIN_MS, () => {
      this.cancelAsk = undefined;
      for (const one of this.unsent) this.toCheck.add(one);
      this.unsent.clear();
    });
  }

  private async check(asked: string[]): Promise<void> {
    const { stage, platform } = this.scope;
    const keys = [...new Set(asked)].filter((key) => this.waiting.has(key) && !this.active.has(key));
    if (keys.length === 0) return;
    const turns = await this.outages.endure(() => platform.store.ordering.turns(stage, keys));
    const due: Job[] = [];
    const early: Job[] = [];
    for (const key of keys) {
      const { next = 1, unsent = false } = turns.get(key) ?? {};
      const line = (this.waiting.get(key) as Job[]).sort((a, b) => sequenceOf(a) - sequenceOf(b));
      while (line[0] && sequenceOf(line[0]) < next) this.outlets.drop(line.shift() as Job, 'duplicate');
      if (line[0] && sequenceOf(line[0]) > next) for (const job of line.splice(0)) early.push(job);
      else if (line[0] && unsent) this.askAgain(key);
      else if (line[0]) {
        this.active.set(key, line[0]);
        due.push(line.shift() as Job);
        // A redelivered message may be parked already. Parking it again leaves one copy, where two would both run.
        if (line.some(({ ack }) => ack.delivery.redelivered))
          while (line.length > 0 && sequenceOf(line.at(-1) as Job) > next) early.push(line.pop() as Job);
      }
      if (line.length === 0) this.waiting.delete(key);
    }
    if (this.outlets.isStopping()) for (const job of early.splice(0)) this.outlets.giveBack(job);
    if (early.length > 0) await this.parkOrAdmit(early);
    this.outlets.pass(due);
  }

  private async parkOrAdmit(early: readonly Job[]): Promise<void> {
    const parked = await this.outages.endure(() => this.park(early));
    for (const job of early.filter((_, at) => parked[at])) this.outlets.drop(job, 'parked');
    this.admit(early.filter((_, at) => !parked[at]));
  }

  private async park(jobs: readonly Job[]): Promise<boolean[]> {
    const open = await this.scope.platform.store.begin({ idleMs: this.scope.plan.idleTransactionMs });
    try {
      const messages = jobs.map((job) => ({
        key: job.envelope.partitionKey,
        sequence: sequenceOf(job),
        envelope: Buffer.from(encodeEnvelope(job.envelope)),
      }));
      const parked = await open.ordering.park(this.scope.stage, messages);
      await open.commit();
      return parked;
    } catch (error) {
      await open.rollBack();
      if (isContention(error)) return [];
      throw error;
    }
  }
}
