import type { Effects, Envelope, OpenMessage } from '@vetro/core';
import type { MessageTrace, Passage } from '@vetro/telemetry';
import type { Delivery } from '@vetro/transport';

/** Stands for one delivery, which is acknowledged when every message that came of it is done with. */
export interface Ticket {
  readonly urgent: boolean;
  /** Once the broker has revoked it, work on it may be dropped. */
  readonly delivery: Pick<Delivery, 'revoked'>;
  hold(): void;
  release(): void;
}

/** What came of executing a message, before the commit has had its say. */
export type Result = Passed | Failed | Repeat | Superseded | Unexecuted | Spent;

export interface Passed {
  readonly kind: 'passed';
  readonly message: OpenMessage;
  readonly effects: Effects;
  /** The transaction that holds its own statements, if it ran any. */
  readonly wroteIn: number | undefined;
}

export interface Failed {
  readonly kind: 'failed';
  readonly error: unknown;
}

/** Its id seems to be done. The inbox will tell whether it is a duplicate or a conflict. */
export interface Repeat {
  readonly kind: 'repeat';
}

/** In ordered mode, another worker's copy of it has had its turn. */
export interface Superseded {
  readonly kind: 'superseded';
}

export interface Unexecuted {
  readonly kind: 'unexecuted';
}

/** It passed and is committed, and what it made has been let go. */
export interface Spent {
  readonly kind: 'spent';
}

export const SPENT: Spent = { kind: 'spent' };
export const REPEAT: Repeat = { kind: 'repeat' };
export const UNEXECUTED: Unexecuted = { kind: 'unexecuted' };

export type SettledCallback = (succeeded: boolean) => unknown;

/** One message in the hands of one stage. */
export class Job implements Passage {
  trace: MessageTrace | undefined;
  takenAt = 0;
  /** Its key in the idempotent repository, while this worker holds the claim. */
  claim: string | undefined;
  /** Those of its latest try. */
  callbacks: SettledCallback[] | undefined;
  /** The next job of the same partition key, while both wait. */
  successor: Job | undefined;
  /** At the entrance and until its first try, the input key's value, which then need not be decoded. */
  input: unknown;

  constructor(
    readonly envelope: Envelope,
    readonly ticket: Ticket,
    public result: Result = UNEXECUTED,
  ) {
    ticket.hold();
  }
}

/** A fault that no retry can mend, which goes straight to the dead letters under its own code. */
export class FinalFault extends Error {
  constructor(
    readonly code: string,
    reason: string,
  ) {
    super(reason);
  }
}
