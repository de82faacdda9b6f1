import { isOutage, type QueryOptions, type QueryResult, type Sql } from '@vetro/core';
import { isContention, type StoreTransaction, sqlState } from '@vetro/store';
import type { Inbox } from '../commit/inbox.js';
import type { StageTransaction } from '../commit/transaction.js';

const ABORTED = '25P02';
const ENDS_TRANSACTION =
  /^(?:[\s;]|--.*\n|\/\*(?:[^*]|\*(?!\/))*\*\/)*(?:begin|start\s+transaction|commit|end|abort|prepare\s+transaction|rollback(?!\s+(?:(?:work|transaction)\s+)?to\b))\b/i;

export interface Joining {
  readonly id: string;
  readonly transaction: StageTransaction;
  readonly inbox: Inbox;
  /** The commit has the turn, and is executing this message again itself. */
  readonly hasTurn: boolean;
  /** Resolves when the message may ask for its turn. */
  ready(): Promise<unknown>;
  onTurn(): void;
}

/** One message's turn in the stage's transaction, from its first statement to its end. */
export class Membership implements Sql {
  waiting = true;
  /** The inbox already has its id, so none of its statements ran. */
  isRepeat = false;
  /** An outage or a deadlock has ended the transaction, whatever the executor made of the error. */
  broken: unknown;
  private readonly joined: Promise<StoreTransaction>;
  private hasSavepoint = false;
  private left = false;

  constructor(private readonly joining: Joining) {
    this.joined = this.join();
    // Its statements and `leave` hear of a failure; nothing else may be waiting yet.
    this.joined.catch(() => {});
  }

  async query<Row>(text: string, values?: readonly unknown[], options?: QueryOptions): Promise<QueryResult<Row>> {
    if (ENDS_TRANSACTION.test(text)) {
      throw new Error(
        'The stage begins and ends its own transaction, which other messages share. Use a savepoint or a nested transaction.',
      );
    }
    const { sql } = await this.joined;
    if (this.left)
      throw new Error('This message has left its stage, so its transaction is over. Await every statement.');
    return sql.query<Row>(text, values, options).catch((error) => this.note(error));
  }

  /** Keeps or undoes its statements, and ends its turn. Returns the transaction that holds them. */
  async leave(how: 'keep' | 'undo' | 'now'): Promise<number> {
    const { transaction, id, hasTurn } = this.joining;
    this.left = true;
    const open = await this.joined.catch(() => undefined);
    const serial = transaction.serial;
    try {
      if (how === 'now' || this.broken) await transaction.rollBack(how === 'now');
      else if (open && this.hasSavepoint && how === 'keep') {
        await this.keep(open.sql);
        transaction.members.add(id);
      } else if (open && this.hasSavepoint) await this.undo(open.sql);
      return serial;
    } finally {
      if (!hasTurn) {
        // With nothing in it, no commit may come to end it.
        if (transaction.members.size === 0) await transaction.rollBack();
        transaction.endTurn();
      }
    }
  }

  private async keep(sql: Sql): Promise<void> {
    try {
      await sql.query('release savepoint vetro_message');
    } catch (cause) {
      await this.undo(sql);
      if (sqlState(cause) !== ABORTED) throw cause;
      throw new Error(
        'A statement failed and its error was ignored, which leaves the transaction aborted. Use a nested transaction to get past one.',
        { cause },
      );
    }
  }

  private async undo(sql: Sql): Promise<void> {
    try {
      await sql.query('rollback to savepoint vetro_message');
      await sql.query('release savepoint vetro_message');
    } catch {
      await this.joining.transaction.rollBack();
    }
  }

  private async join(): Promise<StoreTransaction> {
    const { transaction, id, inbox, hasTurn } = this.joining;
    await this.joining.ready();
    if (!hasTurn) await transaction.turn('message');
    try {
      const open = await transaction.open();
      this.isRepeat = transaction.members.has(id) || (await inbox.find(open, [id])).size > 0;
      if (!this.isRepeat) await open.sql.query('savepoint vetro_message');
      this.hasSavepoint = !this.isRepeat;
      if (this.hasSavepoint) return open;
    } catch (error) {
      this.broken = error;
      throw error;
    } finally {
      // Not before: a store that is slow to connect must cost the message no attempt.
      this.waiting = false;
      this.joining.onTurn();
    }
    throw new Error('This message has been through the stage before');
  }

  private note(error: unknown): never {
    if (isOutage(error) || isContention(error)) this.broken ??= error;
    throw error;
  }
}
