import type { Key } from '../message/key.js';
import type { Message } from '../message/message.js';
import { checkOptions, NEEDED, OPTIONAL, only } from '../option-rules.js';
import type { Scope } from '../scope.js';
import type { Sql } from '../sql.js';

/** Saves the rows of a whole batch at once, in the transaction that also holds its inbox and outbox rows. */
export interface Writer<Row = unknown> {
  readonly name: string;
  /**
   * Gets the rows in the order written, less those of duplicates. It may be called several times in one transaction, to
   * keep each message's writes in order. After a rollback it gets the rows again.
   */
  save(rows: Row[], context: SaveContext): Promise<unknown>;
}

/** Inside a stage's transaction. */
export interface CommitContext extends Scope {
  readonly sql: Sql;
  /** @internal A new, empty message, for `emit`. */
  createMessage(identity: { id: string; partitionKey: string }): Message;
  /** @internal Sends a message to the next stage, if and when the transaction commits. */
  emit(message: Message): void;
}

/** What a writer's `save` is given. */
export interface SaveContext extends CommitContext {
  /** Fails the message that wrote the row at this index, for which nothing must have been saved. */
  fail(index: number, error: unknown): void;
}

const FIELDS = only<Writer>({ name: OPTIONAL.textOrEmpty, save: NEEDED.call });

/**
 * Declares a writer, for an executor's `write(visits, row)`. If it throws, the runtime finds the message at fault.
 *
 * @example
 * const visits = writer('visits', (pages: string[], { sql }) =>
 *   sql.query('insert into visits (page) select unnest($1::text[])', [pages]));
 */
export function writer<Row>(name: string, save: Writer<Row>['save']): Writer<Row> {
  checkOptions('A writer', FIELDS, { name, save });
  return { name, save };
}

/** A table whose own unique key serves as a stage's inbox, for as long as its rows last. */
export interface InboxTable<Value = unknown> {
  /** The key that each row stores. A repeat gets the stored value back, and nothing else that the stage set. */
  readonly key: Key<string, Value, unknown>;
  /** Inserts the rows whose id is new (`on conflict do nothing`), in the order given, and returns their ids. */
  insert(rows: readonly InboxRow<Value>[], sql: Sql): Promise<readonly string[]>;
  find(ids: readonly string[], sql: Sql): Promise<readonly Omit<InboxRow<Value>, 'value'>[]>;
}

/** One message, as an inbox table stores it. */
export interface InboxRow<Value> {
  readonly id: string;
  readonly fingerprint: string;
  readonly value: Value;
  /** The value as one line of text: plain JSON, unless it holds dates, bigints, bytes or decimals. */
  readonly text: string;
}
