import { type Clock, isOutage, type Log } from '@vetro/core';
import { RUNTIME_LOGS } from './logs.js';

const FIRST_PROBE_MS = 50;
const LONGEST_PROBE_MS = 1000;

/** The worker is stopping and waits no longer. What it holds goes back to the broker. */
export class Halted extends Error {}

/** Sits out the outages of one activity. While one lasts, a single caller at a time probes and the rest wait. */
export class Outages {
  /** The reason for the current outage. */
  problem: string | undefined;
  onRecovered: (() => void) | undefined;
  private readonly waiting: (() => void)[] = [];
  private probeMs = FIRST_PROBE_MS;
  private cancelProbe: (() => void) | undefined;

  constructor(
    private readonly activity: string,
    private readonly scope: { readonly clock: Clock; readonly log: Log },
    private readonly halt: AbortSignal,
  ) {
    halt.addEventListener('abort', () => this.wakeAll());
  }

  /** Repeats the work until it ends in anything but an outage. `began` is an outage that the caller has just met. */
  async endure<Result>(work: () => Result | Promise<Result>, began?: Error): Promise<Result> {
    for (let outage = began; ; ) {
      if (outage) await this.wait(outage);
      if (this.halt.aborted) throw new Halted();
      try {
        const result = await work();
        if (outage) this.recover();
        return result;
      } catch (error) {
        if (!isOutage(error)) {
          if (outage) this.recover();
          throw error;
        }
        outage = error;
      }
    }
  }

  private wait(outage: Error): Promise<void> | undefined {
    if (this.halt.aborted) return undefined;
    if (this.problem === undefined)
      this.scope.log.coded(RUNTIME_LOGS.outageBegan, { activity: this.activity, reason: outage.message });
    this.problem = outage.message;
    return new Promise((wake) => {
      this.waiting.push(wake);
      this.planProbe();
    });
  }

  private planProbe(): void {
    if (this.cancelProbe || this.waiting.length === 0) return;
    this.cancelProbe = this.scope.clock.after(this.probeMs, () => {
      this.cancelProbe = undefined;
      this.probeMs = Math.min(this.probeMs * 2, LONGEST_PROBE_MS);
      this.waiting.shift()?.();
      this.planProbe();
    });
  }

  private recover(): void {
    if (this.problem === undefined) return;
    this.scope.log.coded(RUNTIME_LOGS.outageEnded, { activity: this.activity });
    this.problem = undefined;
    this.probeMs = FIRST_PROBE_MS;
    this.wakeAll();
    this.onRecovered?.();
  }

  private wakeAll(): void {
    this.cancelProbe?.();
    this.cancelProbe = undefined;
    for (const wake of this.waiting.splice(0)) wake();
  }
}
