// One message's life in one stage. Its state changes only through the transitions of `Job`:
//
//   waiting --start--> executing --endExecution--> executed --commit--> committed --finish--> finished
//    ^   |                 |                       ^  |  ^ |
//    |   '-----------------|-----skipExecution-----'  |  '-' revise
//    |                 interrupt                  interrupt (its own transaction was lost)
//    |                     v                          |
//    '------resume---- interrupted <------------------'          `blame` leads from interrupted to executed.
//
// A job that is not executing or committed can also be abandoned, which leaves the message to the broker.
//
// Can an executor run twice? It runs only after `start`, and the only way back to `waiting` is `resume`. That follows
// an outage that this message met, or a deadlock that its own transaction lost. A failed batch never leads there: it is
// committed again from the results in memory. Any other run belongs to a new job, made for a retry or a redelivery.

import { assert, type Envelope } from '@vetro/core';
import type { MessageTrace, Passage } from '@vetro/telemetry';
import type { AckHandle } from './ack-handle.js';
import type { Failed, Result, Superseded } from './result.js';

export type JobState =
  | { readonly name: 'waiting' }
  | { readonly name: 'executing' }
  | { readonly name: 'interrupted'; readonly error: unknown }
  | { readonly name: 'executed'; readonly result: Result }
  /** It waits for the broker to confirm its outputs. The result is kept only if something will report on it. */
  | { readonly name: 'committed'; readonly result: Result | undefined }
  | { readonly name: 'finished' }
  | { readonly name: 'abandoned' };

const WAITING: JobState = { name: 'waiting' };
const EXECUTING: JobState = { name: 'executing' };
const COMMITTED: JobState = { name: 'committed', result: undefined };
const FINISHED: JobState = { name: 'finished' };
const ABANDONED: JobState = { name: 'abandoned' };

export type SettledCallback = (succeeded: boolean) => unknown;

export class Job implements Passage {
  trace: MessageTrace | undefined;
  takenAt = 0;
  /** Its key in the idempotent repository, while this worker holds the claim. */
  claim: string | undefined;
  /** The `onSettled` callbacks of its latest run. */
  callbacks: SettledCallback[] | undefined;
  /** The next job of the same partition key in the scheduler. */
  successor: Job | undefined;
  /** In the first stage and until its first run, the input key's value, which then need not be decoded. */
  input: unknown;
  /** There is a reason to look for its id in the inbox before executing it. */
  mayBeRepeat = false;
  /** A commit of its result got no answer, so a row in the inbox may be its own. */
  isInDoubt = false;
  /** It has been executed, and waits for a batch to commit it. */
  isInBatch = false;
  /** How often an outage or a deadlock has held it up. */
  interruptions = 0;
  private current: JobState = WAITING;

  constructor(
    readonly envelope: Envelope,
    readonly ack: AckHandle,
    /** It came from the stage before in memory, and shares that stage's delivery. */
    readonly isHandedOver = false,
  ) {
    ack.hold();
  }

  get state(): JobState {
    return this.current;
  }

  get result(): Result | undefined {
    const { current } = this;
    return current.name === 'executed' || current.name === 'committed' ? current.result : undefined;
  }

  start(): void {
    this.move(this.current === WAITING, EXECUTING);
  }

  endExecution(result: Result): void {
    this.move(this.current === EXECUTING, { name: 'executed', result });
  }

  /** For a message whose result is known without running it: it is unreadable, a poison message or a repeat. */
  skipExecution(result: Result): void {
    this.move(this.current === WAITING, { name: 'executed', result });
  }

  interrupt(error: unknown): void {
    const { result } = this;
    const lostItsTransaction = this.current.name === 'executed' && result?.kind === 'passed' && !!result.transaction;
    this.move(this.current === EXECUTING || lostItsTransaction, { name: 'interrupted', error });
  }

  resume(): void {
    this.move(this.current.name === 'interrupted', WAITING);
  }

  /** The interruption was the message's own fault after all, and spends an attempt. */
  blame(error: unknown): void {
    this.move(this.current.name === 'interrupted', { name: 'executed', result: { kind: 'failed', error } });
  }

  /** The commit has found that the result cannot stand. A revision never makes a job pass, so revisions end. */
  revise(result: Failed | Superseded): void {
    this.move(this.current.name === 'executed', { name: 'executed', result });
  }

  commit(): void {
    const { result } = this;
    // Whatever waits for the broker outlives a garbage collection. Only traces and logs still need the result.
    const isReported = result?.kind !== 'passed' || this.trace !== undefined || result.message.stopped;
    this.move(this.current.name === 'executed', isReported ? { name: 'committed', result } : COMMITTED);
  }

  finish(): void {
    this.move(this.current.name === 'committed', FINISHED);
  }

  abandon(): void {
    this.move(this.current === WAITING || this.current.name === 'executed', ABANDONED);
  }

  private move(isAllowed: boolean, next: JobState): void {
    if (!isAllowed) assert(false, `a job that is ${this.current.name} does not become ${next.name}`);
    this.current = next;
  }
}
