import type { Envelope } from '@vetro/core';
import type { Store, StoreTransaction } from '@vetro/store';
import type { StagePlan } from '../plan.js';
import type { Passed, Recalled } from '../result.js';
import { inboxEntryOf, recall } from './stored-result.js';

/** A transaction, or the store outside any. */
export type InboxReader = Pick<Store, 'sql' | 'findInbox'>;

/** Where a stage records the messages that have passed it. */
export interface Inbox {
  /** Whether `reserve` aborts the transaction for a repeat, so that a statement can be sent without waiting for it. */
  readonly abortsOnRepeat: boolean;
  /** Takes the id at the start of a message's own transaction. */
  reserve(transaction: StoreTransaction, envelope: Envelope): Promise<'repeat' | { readonly hasFailures: boolean }>;
  /** Fills in a reserved row. The caller may send its commit before this settles, if `abortsOnRepeat` is set. */
  complete(transaction: StoreTransaction, passed: Passed): Promise<unknown> | undefined;
  /** Gets distinct ids, in order so that two workers cannot deadlock. Returns those that were new. */
  insert(transaction: StoreTransaction, passed: readonly Passed[]): Promise<readonly string[]>;
  find(reader: InboxReader, ids: readonly string[]): Promise<Map<string, Recalled>>;
  /** Unset where only a rollback can take rows back. */
  remove?(transaction: StoreTransaction, ids: readonly string[]): Promise<unknown>;
}

/** The inbox in Vetro's own table. */
export function storeInbox(plan: StagePlan): Inbox {
  const { storedName } = plan;
  const entryOf = (passed: Passed): ReturnType<typeof inboxEntryOf> =>
    inboxEntryOf(plan, passed.message.envelope, passed);
  return {
    abortsOnRepeat: true,
    reserve: (transaction, envelope) => transaction.reserveInboxRow(storedName, inboxEntryOf(plan, envelope)),
    complete(transaction, passed) {
      const entry = entryOf(passed);
      const isAsReserved = entry.result === inboxEntryOf(plan, passed.message.envelope).result;
      return isAsReserved ? undefined : transaction.updateInboxRow(storedName, entry);
    },
    insert: (transaction, passed) => transaction.insertInbox(storedName, passed.map(entryOf)),
    find: async (reader, ids) =>
      new Map(
        (await reader.findInbox(storedName, ids)).map(({ id, fingerprint, result }) => [
          id,
          recall(fingerprint, JSON.parse(result)),
        ]),
      ),
    remove: (transaction, ids) => transaction.deleteInbox(storedName, ids),
  };
}
