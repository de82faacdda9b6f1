import type { Migration, Sql } from '@vetro/core';
import type { CompletedBy } from '../strategies/strategy.js';

/** One group as it is stored. Times are milliseconds since the epoch, by the repository's clock. */
export interface StoredGroup {
  readonly key: string;
  /** Tells this group from earlier and later ones of its key, and becomes the aggregate's id. */
  readonly generation: string;
  /** Set by the repository, anew at every change. */
  readonly version: number;
  readonly size: number;
  readonly bytes: number;
  /** JSON: the result so far or, of a list, the items that are in no chunk yet. */
  readonly state: string;
  readonly chunks: number;
  /** JSON. */
  readonly headers: string;
  /** The traces of some of its members, parted by spaces. */
  readonly links: string;
  readonly openedAt: number;
  readonly timeoutAt: number | null;
  /** When a worker is to complete it. */
  readonly dueAt: number | null;
  /** Set once it is no longer open, and only waits for a worker to send it on. */
  readonly ending: CompletedBy | null;
}

/** `undefined` stands for no group. */
export interface GroupChange {
  readonly key: string;
  readonly expected: StoredGroup | undefined;
  readonly group: StoredGroup | undefined;
}

/** Whose groups are meant. Where they change, `sql` is the transaction that also holds the inbox and the outbox. */
export interface AggregatorPlace {
  readonly sql: Sql;
  readonly flow: string;
  readonly stage: string;
  /** @internal */
  readonly formerName?: string | undefined;
}

/** Keeps groups. One that does not work through the `sql` it is given cannot roll back with it. */
export interface AggregationRepository {
  readonly migrations?: { readonly owner: string; readonly list: readonly Migration[] };
  open(place: AggregatorPlace): GroupStore;
  /** Without it, a list is rewritten by every batch that adds to it. */
  chunks?(place: AggregatorPlace): ChunkStore;
  /** Needed by the options that reach across keys. */
  shared?(place: AggregatorPlace): SharedStore;
  /** Without it, the statistics tell only how many groups are open. */
  counts?(place: AggregatorPlace): CountStore;
}

/** The groups of one aggregator, as a repository opens them. */
export interface GroupStore {
  /** The groups of those keys that have one. */
  read(keys: readonly string[]): Promise<{ now: number; groups: StoredGroup[] }>;
  /** Makes each change whose key still has the generation and version expected. Returns the keys of the others. */
  swap(changes: readonly GroupChange[]): Promise<string[]>;
  /** Groups with no `ending`, in key order. */
  list(after: string, limit: number): Promise<StoredGroup[]>;
  /** How many have no `ending`. */
  count(): Promise<number>;
  /** Groups whose `dueAt` has come, earliest first. It may leave out those that another worker is at. */
  due(limit: number): Promise<StoredGroup[]>;
  /** Until the earliest `dueAt`, if there is one. */
  nextDueInMs(): Promise<number | undefined>;
}

/** A JSON array of some of a list's items. */
export interface Chunk {
  readonly generation: string;
  readonly position: number;
  readonly items: string;
}

/** Keeps the earlier items of long lists, so that a group is appended to. */
export interface ChunkStore {
  add(chunks: readonly Chunk[]): Promise<void>;
  /** In the order of their positions. */
  read(generations: readonly string[]): Promise<Chunk[]>;
  remove(generations: readonly string[]): Promise<void>;
}

/** What belongs to no one key. */
export interface SharedState {
  /** Keys that were ever closed. */
  closedCount: number;
  /** The messages and the keys of the source's batch that is coming in. */
  batchCount: number;
  batchKeys: Set<string>;
}

/** Keeps what all the groups of an aggregator share. */
export interface SharedStore {
  /** When the aggregator first ran. */
  startedAt(): Promise<number>;
  /** Keeps every other caller waiting until this transaction ends. */
  hold(): Promise<SharedState>;
  save(shared: SharedState): Promise<void>;
  /** For each of these keys that is closed, the `closedCount` that it was closed at. */
  closed(keys: readonly string[]): Promise<Map<string, number>>;
  close(keys: ReadonlyMap<string, number>, forgetUpTo: number): Promise<void>;
}

/** Keeps an aggregator's statistics. */
export interface CountStore {
  add(counts: ReadonlyMap<string, number>): Promise<void>;
  read(): Promise<Map<string, number>>;
}
