import type { InboxTable } from '@vetro/core';
import type { StoreTransaction } from '@vetro/store';
import { withCommitDeadline } from '../deadline.js';
import type { Passed, Recalled } from '../result.js';
import type { StageScope } from '../scope.js';
import type { Inbox, InboxReader } from './inbox.js';
import { recall, type StoredResult } from './stored-result.js';

/**
 * An inbox in a table of the user's. Vetro's own inbox, `fallback`, still holds three kinds of row for the stage:
 * a message that wrote but ended before it had a row for the table, the reservation of an open transaction, and a
 * side row for the few messages with something that the table has no column for.
 */
export function tableInbox(table: InboxTable, fallback: Inbox, scope: StageScope): Inbox {
  const { key } = table;
  const { storedName } = scope.plan;
  const sideRows = `${storedName}#body`;
  const hasRow = ({ message }: Passed): boolean => message.has(key);

  async function insertRows(transaction: StoreTransaction, passed: readonly Passed[]): Promise<readonly string[]> {
    if (passed.length === 0) return [];
    const rows = passed.map(({ message }) => ({
      id: message.id,
      fingerprint: message.envelope.fingerprint,
      value: message.get(key),
      text: message.slice(key.name) as string,
    }));
    const insert = (): Promise<readonly string[]> => table.insert(rows, transaction.sql);
    const inserted = await withCommitDeadline(scope, 'The inbox table', insert, () => transaction.rollBack(true));
    const withMore = passed.filter(({ message: { marks, stopped } }) => marks.bodyDigest || marks.published || stopped);
    if (withMore.length === 0) return inserted;
    const isNew = new Set(inserted);
    const entries = withMore
      .filter(({ message }) => isNew.has(message.id))
      .map(({ message: { id, marks, stopped } }) => {
        const result: StoredResult = { bodyDigest: marks.bodyDigest, published: marks.published, stopped };
        return { id, fingerprint: '', result: JSON.stringify(result) };
      });
    await transaction.insertInbox(sideRows, entries);
    return inserted;
  }

  async function findRows(reader: InboxReader, ids: readonly string[]): Promise<Map<string, Recalled>> {
    const rows = await withCommitDeadline(scope, 'The inbox table', () => table.find(ids, reader.sql));
    if (rows.length === 0) return new Map();
    const sides = new Map((await reader.findInbox(sideRows, ids)).map(({ id, result }) => [id, result]));
    return new Map(
      rows.map(({ id, fingerprint, text }) => {
        const result: StoredResult = { ...JSON.parse(sides.get(id) ?? '{}'), slices: [[key.name, text]] };
        return [id, recall(fingerprint, result)];
      }),
    );
  }

  return {
    abortsOnRepeat: false,
    async reserve(transaction, envelope) {
      const reserved = await fallback.reserve(transaction, envelope);
      return reserved === 'repeat' || (await findRows(transaction, [envelope.id])).size > 0 ? 'repeat' : reserved;
    },
    async complete(transaction, passed) {
      if (!hasRow(passed)) return fallback.complete(transaction, passed);
      // The failure is looked up in the inbox before it is stored, and so ends as a duplicate or a conflict.
      if ((await insertRows(transaction, [passed])).length === 0)
        throw new Error('The inbox table did not insert the id');
      return transaction.deleteInbox(storedName, [passed.message.id]);
    },
    async insert(transaction, passed) {
      if (passed.every(hasRow)) return insertRows(transaction, passed);
      const inserted = await insertRows(transaction, passed.filter(hasRow));
      const others = passed.filter((one) => !hasRow(one));
      // A repeat that ends early this time may have reached the table the first time.
      const known = await findRows(
        transaction,
        others.map(({ message }) => message.id),
      );
      const unknown = others.filter(({ message }) => !known.has(message.id));
      return [...inserted, ...(await fallback.insert(transaction, unknown))];
    },
    async find(reader, ids) {
      const found = await findRows(reader, ids);
      const missing = ids.filter((id) => !found.has(id));
      return missing.length === 0 ? found : new Map([...found, ...(await fallback.find(reader, missing))]);
    },
  };
}
