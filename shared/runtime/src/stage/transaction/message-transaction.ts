import { type Envelope, healthCheckOf, isOutage, type QueryOptions, type QueryResult, type Sql } from '@vetro/core';
import type { StoreTransaction } from '@vetro/store';
import type { Outages } from '../../outages.js';
import { isInterruption } from '../outage/interruptions.js';
import type { ServerChecks } from '../outage/server-checks.js';
import type { OwnTransaction } from '../result.js';
import { refuseTransactionControl } from './guarded-sql.js';
import type { Inbox } from './inbox.js';
import type { OpenedTransaction, TransactionSlots } from './slots.js';

/** How often a connection to a healthy server may be lost before the first statement is taken to be the cause. */
const MOST_LOST_CONNECTIONS = 2;
export const TRANSACTION_OVER = 'This message has left its stage, so its transaction is over. Await every statement.';

export interface TransactionContext {
  readonly slots: TransactionSlots;
  readonly inbox: Inbox;
  readonly servers: ServerChecks;
  readonly beginOutages: Outages;
}

export interface TransactionOwner {
  readonly envelope: Envelope;
  /** A rehearsal's id is in the inbox already, and its transaction is always rolled back. */
  readonly isRehearsal: boolean;
  /** Resolves when the transaction may begin. */
  ready(): Promise<unknown>;
  onBegun(): void;
}

/** One message's own transaction, from its first statement to its end. */
export class MessageTransaction implements Sql {
  /** It waits for a slot, a connection or the inbox, which is not the executor's time. */
  isWaiting = true;
  /** An outage or a deadlock has ended the transaction, whatever the executor made of the error. */
  interruption: unknown;
  private opening: Promise<OwnTransaction> | undefined;
  private current: OpenedTransaction | undefined;
  private lastStatement: Promise<unknown> | undefined;
  private lostConnections = 0;
  private isRolledBack = false;

  constructor(
    private readonly owner: TransactionOwner,
    private readonly context: TransactionContext,
  ) {}

  /** The promise always has a handler, so a statement that nobody awaits cannot end the process. */
  query<Row>(text: string, values?: readonly unknown[], options?: QueryOptions): Promise<QueryResult<Row>> {
    const send = async ({ sql }: StoreTransaction): Promise<QueryResult<Row>> => {
      refuseTransactionControl(text);
      return sql.query<Row>(text, values, options);
    };
    const result = this.opening ? this.opening.then(({ store }) => send(store)) : this.openWith(send);
    const ended = result.catch((error) => {
      if (isInterruption(error)) this.interruption ??= error;
    });
    const earlier = this.lastStatement;
    this.lastStatement = earlier ? ended.then(() => earlier) : ended;
    return result;
  }

  /** Waits for statements that the executors did not await. It throws if the transaction never began. */
  async idle(): Promise<OwnTransaction> {
    for (let awaited: unknown; awaited !== this.lastStatement; ) {
      awaited = this.lastStatement;
      await awaited;
    }
    return this.opening as Promise<OwnTransaction>;
  }

  async rollBack(now = false): Promise<void> {
    this.isRolledBack = true;
    await this.current?.rollBack(now);
  }

  /**
   * Sends `begin`, the inbox row and the first statement in one round trip. If the inbox row fails, the statement has
   * not run, so all three are sent again after an outage and the executor notices nothing.
   */
  private async openWith<Value>(first: (store: StoreTransaction) => Promise<Value>): Promise<Value> {
    let result: Promise<Value> | undefined;
    const sendFirst = (store: StoreTransaction): void => {
      result = first(store);
      result.catch(() => {});
    };
    this.opening = this.owner
      .ready()
      .then(() => this.context.beginOutages.endure(() => this.tryToOpen(sendFirst)))
      .then((opened) => ('error' in opened ? Promise.reject(opened.error) : opened))
      .finally(() => {
        this.isWaiting = false;
      });
    await this.opening;
    return result as Promise<Value>;
  }

  /** It throws an outage that is worth waiting for, and returns any other error. */
  private async tryToOpen(sendFirst: (store: StoreTransaction) => void): Promise<OwnTransaction | { error: unknown }> {
    const { slots, inbox, servers } = this.context;
    if (this.isRolledBack) return { error: new Error(TRANSACTION_OVER) };
    const opened = await slots.beginForMessage();
    this.current = opened;
    try {
      if (this.isRolledBack) throw new Error(TRANSACTION_OVER);
      const { store, commit, rollBack } = opened;
      const reserving = this.owner.isRehearsal ? { hasFailures: false } : inbox.reserve(store, this.owner.envelope);
      if (inbox.abortsOnRepeat) sendFirst(store);
      const [reserved] = await Promise.all([reserving, this.startDeadline(opened)]);
      // The commit looks every failure up in the inbox, and so makes a duplicate or a conflict of this one.
      if (reserved === 'repeat') throw new Error('This message is a repeat, so its statements do not run');
      if (!inbox.abortsOnRepeat) sendFirst(store);
      return { store, commit, rollBack, hasFailures: reserved.hasFailures };
    } catch (error) {
      this.isWaiting = true;
      this.current = undefined;
      await opened.rollBack();
      const check = isOutage(error) && !this.isRolledBack ? healthCheckOf(error) : undefined;
      if (check && ((await servers.isDown(check)) || ++this.lostConnections <= MOST_LOST_CONNECTIONS)) throw error;
      return { error };
    }
  }

  private async startDeadline(opened: OpenedTransaction): Promise<void> {
    if (opened.earlierCommit) await opened.earlierCommit;
    // The transaction may have failed meanwhile, and then the message is waiting for another.
    if (this.current !== opened) return;
    this.isWaiting = false;
    this.owner.onBegun();
  }
}
