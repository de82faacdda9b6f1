import type { Effect } from '../simulation/tables.js';
import type { Output } from './interpret-steps.js';
import type { Item } from './item.js';

/** A message as the interpreter carries it from stage to stage. */
export interface Message {
  readonly item: Item;
  readonly trail: string;
  /** Who waits for its outcome. */
  readonly caller?: string | undefined;
  /** The latest stage that stores anything had already committed it. */
  readonly isRepeat?: boolean | undefined;
  /** How many outputs it has sent to the shared destination. */
  readonly published?: number | undefined;
  /** The versions that this request had before an operator edited it. */
  readonly supersedes: readonly number[];
  /** Set from a replay until the message has passed the stage where it failed. */
  readonly replayOf?: ExpectedFailure | undefined;
}

export interface ExpectedFailure {
  readonly stage: number;
  readonly id: string;
  /** The message as it entered the stage. */
  readonly message: Message;
  readonly code: string;
  readonly attempts: number;
  /** Set if the failure is an output that the broker refused. */
  readonly output: Output | undefined;
  status: 'open' | 'replayed' | 'resolved';
  /** The rules also allow `resolved`. The comparison then keeps the status that the runtime chose. */
  mayBeResolved?: boolean;
}

/** What the interpreter is told about the world outside the flow. */
export interface RoundFacts {
  readonly round: number;
  /** A fault may have kept Redis from recording an id, or made it lose one. */
  readonly mayHaveForgotten: boolean;
  /** False if an idempotent consumer's repository has lost this reference, or has never had it. */
  remembers(stage: number, reference: string): boolean;
  isRefused(body: string): boolean;
}

export interface ExpectedRuns {
  least: number;
  most: number;
  lastAttempt: number;
}

/** What one round must come to. */
export class Expectation {
  readonly rows: Effect[] = [];
  readonly outputs: (Output & { readonly key: string })[] = [];
  readonly announcements: string[] = [];
  /** By caller. */
  readonly outcomes = new Map<string, string>();
  /** By the step's name and the item's id, where no fault excuses a further run. */
  readonly runs = new Map<string, ExpectedRuns>();
  /** The requests and aggregates that later messages of their key may overtake, unless the flow is ordered. */
  readonly retried = new Set<string>();
  /** What happened, so that a test can tell that the cases reach each rule. */
  readonly events = new Set<string>();

  addRun(name: string, attempt: number, isOptional: boolean): void {
    const runs = this.runs.get(name) ?? { least: 0, most: 0, lastAttempt: 0 };
    this.runs.set(name, runs);
    runs.most++;
    if (!isOptional) runs.least++;
    runs.lastAttempt = Math.max(runs.lastAttempt, attempt);
  }
}
