import type { FieldError, Isolation, Outcome, Sql } from '@vetro/core';
import type { Ordering } from './tables/ordering.js';

/** What a stage worker keeps in Postgres, for one flow. It is narrow so that a simulation can stand in for it. */
export interface Store {
  /** Each statement commits by itself. */
  readonly sql: Sql;
  /** While a transaction is open, `sql` waits for it. */
  readonly singleConnection: boolean;
  readonly ordering: Pick<Ordering, 'turns'>;
  begin(isolation?: Isolation): Promise<StoreTransaction>;
  /** Leases outbox rows that are due and that nobody holds. */
  claimOutbox(leaseMs: number): Promise<OutboxClaim>;
  renewOutbox(ids: readonly string[], leaseMs: number): Promise<void>;
  deleteOutbox(ids: readonly string[]): Promise<void>;
  /** Counts one more unfinished delivery for each key, and returns the counts by key. */
  sight(stage: string, keys: readonly string[]): Promise<ReadonlyMap<string, number>>;
  /** Counts, before it starts, a run with nothing else in hand. Returns how many never finished, this one included. */
  runAlone(stage: string, key: string): Promise<number>;
  acquit(stage: string, keys: readonly string[]): Promise<void>;
}

export interface StoreTransaction {
  readonly sql: Sql;
  readonly ordering: Ordering;
  /** Returns the ids that were new. */
  insertInbox(stage: string, entries: readonly InboxEntry[]): Promise<readonly string[]>;
  findInbox(stage: string, ids: readonly string[]): Promise<readonly InboxEntry[]>;
  deleteInbox(stage: string, ids: readonly string[]): Promise<void>;
  /** Writes all else that a batch leaves behind. Returns the ids of the outbox rows that are not retries. */
  record(stage: string, record: BatchRecord): Promise<readonly string[]>;
  /** After an `Outage` from here, it is unknown whether the transaction committed. */
  commit(): Promise<void>;
  /** Never throws. `now` does not wait for a running statement. */
  rollBack(now?: boolean): Promise<void>;
}

export interface InboxEntry {
  readonly id: string;
  readonly fingerprint: string;
  readonly result: string;
}

export interface BatchRecord {
  readonly outbox: readonly OutboxRow[];
  readonly failures: readonly NewFailure[];
  /** The first outcome under a submission id stands. */
  readonly outcomes: readonly { readonly submission: string; readonly outcome: Outcome }[];
  /** Ids that have now succeeded, so that their open failures are over. */
  readonly resolved: readonly string[];
}

export interface OutboxRow {
  readonly parcels: Buffer;
  readonly count: number;
  /** How long no relay may take it: a retry's delay, or the writer's lease. */
  readonly holdMs: number;
  readonly isRetry: boolean;
}

export interface OutboxClaim {
  readonly rows: readonly { readonly id: string; readonly parcels: Buffer }[];
  /** Until the next row comes free, if there is one. */
  readonly nextInMs: number | undefined;
}

export interface NewFailure {
  readonly id: string;
  readonly fingerprint: string;
  readonly kind: 'rejected' | 'dead';
  readonly code: string;
  readonly reason: string;
  readonly fields: readonly FieldError[];
  readonly attempts: number;
  readonly original: Buffer;
  readonly envelope: Buffer;
  readonly resumes: boolean;
  readonly traceparent: string | undefined;
}
