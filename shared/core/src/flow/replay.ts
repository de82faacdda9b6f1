import type { Marks } from '../message/envelope.js';
import type { Sql } from '../sql.js';

/** What a built-in step must know of a message that an operator has replayed. */
export interface Replay {
  /** The message passed this stage before, and failed at a later one. */
  readonly hasPassedHere: boolean;
  readonly isEdited: boolean;
  /** The marks that the message had when it failed. */
  earlierMarks(): Promise<Marks>;
  /** Set if this stage has already committed the message. */
  readonly rehearsal: Rehearsal | undefined;
}

/** A run of a stage that only works out fresh keys. All of its effects are discarded. */
export interface Rehearsal {
  /** The running step's keys come from an effect, so they get the values that were stored the first time. */
  keepStoredKeys(): void;
  /** Calls `keepStoredKeys` when a statement gives back values that its rollback makes untrue, such as a new id. */
  watch(sql: Sql): Sql;
}
