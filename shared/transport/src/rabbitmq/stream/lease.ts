import { randomUUID } from 'node:crypto';
import { reasonOf, type Sql } from '@vetro/core';
import {
  claimStream,
  type Database,
  internalSql,
  type StreamKey,
  type StreamProgress,
  saveStreamProgress,
  withConnection,
} from '@vetro/store';

const LEASE_MS = 10_000;
/** The holder gives up this long before its lease ends, so that it has stopped when another worker starts. */
const MARGIN_MS = 1000;
const SAVE_MS = 1000;
const THIS_PROCESS = `${randomUUID()}:`;

export interface LeaseHolder {
  progress(): StreamProgress;
  onSaved(progress: StreamProgress): void;
  onLost(reason: string): void;
}

/** The right of one subscription to read a stream for its group. Each renewal also stores the progress. */
export class StreamLease {
  readonly #database: Database;
  readonly #key: StreamKey;
  /** New for each claim, so that a late statement from an earlier one changes nothing. */
  #name: string | undefined;
  #holder: LeaseHolder | undefined;
  #endsAtMs = 0;
  #timer: NodeJS.Timeout | undefined;
  #saving: Promise<void> | undefined;
  #lastError: unknown;

  constructor(database: Database, key: StreamKey) {
    this.#database = database;
    this.#key = key;
  }

  /** Only one process uses an embedded store. Its lease must not run out while a transaction holds the one connection. */
  get isHeld(): boolean {
    return this.#database.embedded || performance.now() < this.#endsAtMs;
  }

  /** The stored progress, or undefined while another worker holds the lease. */
  async claim(): Promise<StreamProgress | undefined> {
    const holder = THIS_PROCESS + randomUUID();
    const livePrefix = this.#database.embedded ? THIS_PROCESS : '';
    const claim = { holder, leaseMs: LEASE_MS, livePrefix, formerHolder: this.#name };
    const askedAtMs = performance.now();
    const progress = await this.#query((sql) => claimStream(sql, this.#key, claim));
    if (!progress) return undefined;
    this.#name = holder;
    this.#endsAtMs = askedAtMs + LEASE_MS - MARGIN_MS;
    return progress;
  }

  /** Renews a claimed lease until `release`. */
  keep(holder: LeaseHolder): void {
    this.#holder = holder;
    this.#saving = undefined;
    this.#lastError = undefined;
    this.#timer = setInterval(() => {
      if (this.isHeld) void this.save().catch(() => {});
      else holder.onLost(`the stream's lease could not be renewed: ${reasonOf(this.#lastError ?? 'no answer')}`);
    }, SAVE_MS);
  }

  /** Stores the progress now, or joins the save that is under way. */
  save(): Promise<void> {
    const holder = this.#holder;
    if (!holder) return Promise.resolve();
    if (this.#saving) return this.#saving;
    const progress = holder.progress();
    const askedAtMs = performance.now();
    this.#saving = this.#write(LEASE_MS, progress).then(
      (isOurs) => {
        if (holder !== this.#holder) return;
        this.#saving = undefined;
        if (!isOurs) return holder.onLost('another worker has taken the stream over');
        this.#endsAtMs = askedAtMs + LEASE_MS - MARGIN_MS;
        holder.onSaved(progress);
      },
      (error: unknown) => {
        if (holder === this.#holder) [this.#saving, this.#lastError] = [undefined, error];
        throw error;
      },
    );
    return this.#saving;
  }

  async release(progress: StreamProgress): Promise<void> {
    clearInterval(this.#timer);
    this.#holder = undefined;
    await this.#write(0, progress);
  }

  #write(leaseMs: number, progress: StreamProgress): Promise<boolean> {
    const claim = { holder: this.#name ?? '', leaseMs };
    return this.#query((sql) => saveStreamProgress(sql, this.#key, claim, progress));
  }

  /** Outside the stages' pool, where slow transactions could delay a renewal past the end of the lease. */
  #query<Result>(work: (sql: Sql) => Promise<Result>): Promise<Result> {
    return withConnection(
      () => this.#database.connect({ apart: true }),
      (connection) => work(internalSql(connection)),
    );
  }
}
