import type { Isolation } from '@vetro/core';
import { commit, type Database, rollBack } from './database/database.js';
import type { Store, StoreTransaction } from './store.js';
import { insertFailures, resolveFailures } from './tables/failures.js';
import { deleteInbox, findInbox, insertInbox } from './tables/inbox.js';
import { postgresOrdering } from './tables/ordering.js';
import { claimOutbox, deleteOutbox, insertOutbox, renewOutbox } from './tables/outbox.js';
import { insertOutcomes } from './tables/outcomes.js';
import { acquit, runAlone, sight } from './tables/suspects.js';

/**
 * `idleMs` is the longest that a worker may sit in a transaction between statements.
 * Past it the server ends the session, so that a frozen worker's locks do not stop the others.
 */
export function postgresStore(database: Database, flow: string, idleMs: number): Store {
  const limit = database.embedded
    ? ''
    : `; set local idle_in_transaction_session_timeout = ${Math.min(Math.ceil(idleMs), 2 ** 31 - 1)}`;

  async function begin(isolation: Isolation = 'read committed'): Promise<StoreTransaction> {
    const sql = await database.connect();
    try {
      await sql.script(`begin isolation level ${isolation}${limit}`);
    } catch (error) {
      sql.release(true);
      throw error;
    }
    return {
      sql,
      ordering: postgresOrdering(sql, flow),
      insertInbox: (stage, entries) => insertInbox(sql, flow, stage, entries),
      findInbox: (stage, ids) => findInbox(sql, flow, stage, ids),
      deleteInbox: (stage, ids) => deleteInbox(sql, flow, stage, ids),
      async record(stage, { outbox, failures, outcomes, resolved }) {
        if (failures.length > 0) await insertFailures(sql, flow, stage, failures);
        if (resolved.length > 0) await resolveFailures(sql, flow, resolved);
        if (outcomes.length > 0) await insertOutcomes(sql, outcomes);
        return outbox.length > 0 ? insertOutbox(sql, flow, stage, outbox) : [];
      },
      commit: () => commit(sql),
      rollBack: async (now) => (now ? sql.release(true) : rollBack(sql)),
    };
  }

  return {
    sql: database,
    ordering: postgresOrdering(database, flow),
    singleConnection: database.embedded,
    begin,
    claimOutbox: (leaseMs) => claimOutbox(database, flow, leaseMs),
    renewOutbox: (ids, leaseMs) => renewOutbox(database, ids, leaseMs),
    deleteOutbox: (ids) => deleteOutbox(database, ids),
    sight: (stage, keys) => sight(database, flow, stage, keys),
    runAlone: (stage, key) => runAlone(database, flow, stage, key),
    acquit: (stage, keys) => acquit(database, flow, stage, keys),
  };
}
