import { reasonOf } from '@vetro/core';

/** A fault that ended one message's own work at one stage. */
export interface Interruption {
  readonly stage: string;
  readonly id: string;
  /** The failure's number. It is the same throughout one outage, and different for every other fault. */
  readonly cause: string;
}

/** What the faults have done to messages. The servers record it, so that a checker knows which repeats are excused. */
export class Incidents {
  /** The text of each delivery, publication or commit that a fault has caused to be made a second time. */
  readonly copies: string[] = [];
  /** The text of each delivery that was marked as redelivered, for whatever reason. */
  readonly redeliveries: string[] = [];
  readonly interruptions: Interruption[] = [];

  /** The replays that are being executed again for fresh keys. Their transactions have no inbox row to name them by. */
  readonly rehearsals: { readonly stage: string; readonly id: string }[] = [];

  /** An outage or a deadlock that the simulation has caused has its number in its text. Other errors are ignored. */
  noteError(stage: string, id: string, error: unknown): void {
    const cause = /\(failure (\d+)\)/.exec(reasonOf(error))?.[1];
    if (cause) this.interruptions.push({ stage, id, cause });
  }

  clear(): void {
    this.rehearsals.length = 0;
    this.copies.length = 0;
    this.redeliveries.length = 0;
    this.interruptions.length = 0;
  }
}
