import { causeChainOf, type HealthCheck, isOutage, Outage, reasonOf, sleep } from '@vetro/core';
import { Halted, type Outages } from '../../outages.js';
import type { StageScope } from '../scope.js';

const FIRST_BACKOFF_MS = 50;
const LONGEST_BACKOFF_MS = 2000;

/** Asks servers whether they are up, so that no executor has to run as a probe. Callers share each question. */
export class ServerChecks {
  onRecovered: (() => void) | undefined;
  private readonly asking = new Map<string, Promise<boolean>>();
  private readonly down = new Map<string, { readonly outages: Outages; readonly recovery: Promise<unknown> }>();

  constructor(private readonly scope: StageScope) {}

  get problem(): string | undefined {
    if (this.down.size === 0) return undefined;
    for (const { outages } of this.down.values()) if (outages.problem) return outages.problem;
    return undefined;
  }

  async isDown(check: HealthCheck): Promise<boolean> {
    const { subject } = check;
    if (check.isConfirmed || this.down.has(subject)) return true;
    let answer = this.asking.get(subject);
    if (!answer) {
      answer = check.run().then(
        () => false,
        () => true,
      );
      this.asking.set(subject, answer);
      void answer.then(() => this.asking.delete(subject));
    }
    return answer;
  }

  /**
   * Resolves once the check passes. `earlierOutages` counts the caller's: a check can pass while the work still fails,
   * as on a full disk, so a caller that keeps coming back is slowed down.
   */
  async waitUntilUp(check: HealthCheck, error: unknown, activity: string, earlierOutages: number): Promise<void> {
    const { clock, halt } = this.scope;
    await (this.down.get(check.subject) ?? this.watch(check, error, activity)).recovery;
    if (earlierOutages > 0)
      await sleep(clock, Math.min(FIRST_BACKOFF_MS * 2 ** earlierOutages, LONGEST_BACKOFF_MS), halt);
    if (halt.aborted) throw new Halted();
  }

  private watch(check: HealthCheck, error: unknown, activity: string): { recovery: Promise<unknown> } {
    const outages = this.scope.outages(activity);
    const outage = new Outage(reasonOf(error));
    const recovery = outages
      .endure(() => check.run().catch(() => Promise.reject(outage)), outage)
      .finally(() => {
        this.down.delete(check.subject);
        this.onRecovered?.();
      });
    this.down.set(check.subject, { outages, recovery });
    return { recovery };
  }
}

/** The fault of a message that lost its connection to a server which is healthy. */
export function faultOnHealthyServer(cause: unknown): Error {
  // The outage's own text says that the server is unavailable, which the health check has just disproved.
  const reason = reasonOf(causeChainOf(cause).find((error) => !isOutage(error)) ?? cause);
  return new Error(`${reason}. The server passed a health check, so this spent an attempt`, { cause });
}
