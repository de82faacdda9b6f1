import { type Envelope, type InboxTable, OpenMessage, type Reply } from '@vetro/core';
import type { StoreTransaction } from '@vetro/store';
import type { Passed } from '../job.js';
import type { StagePlan } from '../plan.js';

/** What a message came to the first time, which every repeat gets again. */
export interface Recalled {
  readonly fingerprint: string;
  restore(envelope: Envelope): { message: OpenMessage; reply: Reply | undefined };
}

/** Where a stage records the messages that have passed it. */
export interface Inbox {
  /** Gets distinct ids, in order so that two workers cannot deadlock. Returns those that were new. */
  insert(transaction: StoreTransaction, passed: readonly Passed[]): Promise<readonly string[]>;
  find(transaction: StoreTransaction, ids: readonly string[]): Promise<Map<string, Recalled>>;
  /** Unset where rows cannot be taken back short of a rollback. */
  remove?(transaction: StoreTransaction, ids: readonly string[]): Promise<void>;
}

export function inboxOf(plan: StagePlan): Inbox {
  return plan.inboxTable ? tableThenStore(plan.inboxTable, storeInbox(plan)) : storeInbox(plan);
}

/** A message that wrote, but ended before it had a row for the table, is recorded in Vetro's own inbox. */
function tableThenStore(table: InboxTable, store: Inbox): Inbox {
  const own = tableInbox(table);
  const hasRow = ({ message }: Passed): boolean => message.has(table.key);
  return {
    async insert(transaction, passed) {
      if (passed.every(hasRow)) return own.insert(transaction, passed);
      const withRows = passed.filter(hasRow);
      const inserted = withRows.length > 0 ? await own.insert(transaction, withRows) : [];
      const others = passed.filter((one) => !hasRow(one));
      return [...inserted, ...(await store.insert(transaction, others))];
    },
    async find(transaction, ids) {
      const found = await own.find(transaction, ids);
      const missing = ids.filter((id) => !found.has(id));
      return missing.length === 0 ? found : new Map([...found, ...(await store.find(transaction, missing))]);
    },
  };
}

function tableInbox(table: InboxTable): Inbox {
  const { key } = table;
  return {
    insert: ({ sql }, passed) =>
      table.insert(
        passed.map(({ message }) => ({
          id: message.id,
          fingerprint: message.envelope.fingerprint,
          value: message.get(key),
          text: message.slice(key.name) as string,
        })),
        sql,
      ),
    async find({ sql }, ids) {
      const recall = (fingerprint: string, text: string): Recalled => ({
        fingerprint,
        restore(envelope) {
          const message = new OpenMessage(envelope);
          message.setSlice(key.name, text);
          return { message, reply: undefined };
        },
      });
      return new Map((await table.find(ids, sql)).map(({ id, fingerprint, text }) => [id, recall(fingerprint, text)]));
    },
  };
}

export interface StoredResult {
  readonly slices?: [string, string][];
  readonly headers?: Record<string, string>;
  readonly stopped?: boolean;
  readonly reply?: Reply;
}

function storeInbox({ stage, place }: StagePlan): Inbox {
  // Nobody asks again for what a stage made of a message after the caller's answer.
  const resultOf = ({ message, effects }: Passed): string =>
    place === 'afterwards'
      ? '{}'
      : JSON.stringify({
          slices: [...(message.changes ?? [])],
          headers: message.seal().marks.headers,
          stopped: message.stopped,
          reply: effects.reply,
        });

  const recall = (fingerprint: string, result: string): Recalled => ({
    fingerprint,
    restore(envelope) {
      const { slices = [], headers, stopped, reply } = JSON.parse(result) as StoredResult;
      const message = new OpenMessage(envelope);
      for (const [name, slice] of slices) message.setSlice(name, slice);
      if (headers) message.mark({ headers });
      if (stopped) message.stop();
      return { message, reply };
    },
  });

  return {
    insert: (transaction, passed) =>
      transaction.insertInbox(
        stage.name,
        passed.map((one) => ({
          id: one.message.id,
          fingerprint: one.message.envelope.fingerprint,
          result: resultOf(one),
        })),
      ),
    find: async (transaction, ids) =>
      new Map(
        (await transaction.findInbox(stage.name, ids)).map(({ id, fingerprint, result }) => [
          id,
          recall(fingerprint, result),
        ]),
      ),
    remove: (transaction, ids) => transaction.deleteInbox(stage.name, ids),
  };
}
