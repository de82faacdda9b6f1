import { Outage, reasonOf, type Slots, type Sql, withHealthCheck } from '@vetro/core';
import { type InboxEntry, type StoreTransaction, sqlState } from '@vetro/store';
import type { Connection } from './connection.js';
import { orderingOf, type Statement } from './ordering.js';
import { isUnresolved, record, type StoredFailure } from './record.js';
import { type Session, sqlError } from './tables.js';

/** Runs one of the few statements that a simulated flow sends in place of SQL, and returns its rows, if any. */
export type FlowStatements = (session: Session, text: string, values: readonly unknown[]) => unknown;

/** A connection that one transaction after another may use. */
export interface Lease {
  readonly connection: Connection;
  readonly statements: FlowStatements;
  /** The limit that the connection counts against, if any. */
  readonly slots: Slots | undefined;
  readonly allowsNext: boolean;
}

const SAVEPOINT = /^(savepoint|release savepoint|rollback to savepoint) (\w+)$/;
const RESERVE_TIMEOUT_MS = 100;

/** A statement's first words, for traces. */
const nameOf = (text: string): string => /^[a-z]+( [a-z]+\b){0,2}/.exec(text)?.[0] ?? text;

/** Mirrors `PostgresTransaction`, on the simulated tables. */
export function simulatedTransaction(lease: Lease): StoreTransaction {
  const { connection, slots } = lease;
  const session = connection.begin();
  const { life } = session;
  let state: 'open' | 'ending' | 'ended' = 'open';
  let ownsConnection = true;
  let doubtfulStatements = 0;
  /** The message whose own transaction this is. */
  let owner: { stage: string; id: string } | undefined;

  const statement: Statement = (what, apply) => {
    if (state !== 'open') return Promise.reject(new Error('This transaction has ended'));
    const result = connection.send(session, what, apply);
    if (owner) result.catch((error) => owner && life.world.incidents.noteError(owner.stage, owner.id, error));
    else if (what.includes('savepoint')) result.catch(noteForRehearsals);
    return result;
  };

  /** A nested block that is rolled back on purpose hides such an error from the steps. */
  function noteForRehearsals(error: unknown): void {
    const { incidents } = life.world;
    for (const { stage, id } of incidents.rehearsals) incidents.noteError(stage, id, error);
  }

  async function query(text: string, values: readonly unknown[] = []) {
    const [, command, name = ''] = SAVEPOINT.exec(text) ?? [];
    doubtfulStatements++;
    const result = await statement(command ?? nameOf(text), () => {
      if (!command) return lease.statements(session, text, values);
      if (command === 'savepoint') return session.savepoint(name);
      return command === 'release savepoint' ? session.releaseSavepoint(name) : session.rollBackToSavepoint(name);
    });
    doubtfulStatements--;
    const rows = Array.isArray(result) ? result : [];
    return { rows, rowCount: rows.length, columns: [] };
  }

  async function reserve(stage: string, entry: InboxEntry): Promise<{ hasFailures: boolean }> {
    const inserted = await session.insertNew(`inbox/${stage}`, [entry], RESERVE_TIMEOUT_MS);
    const isAtStage = ({ changes }: Session) => [...changes.keys()].some((name) => name.startsWith(`inbox/${stage}/`));
    if ([...session.tables.sessions].some((other) => other !== session && other.life === life && isAtStage(other)))
      life.world.seen.add('overlapping transactions');
    if (inserted.length === 0) throw sqlError('23505', 'duplicate key value');
    const failures = session.tables.list<StoredFailure>('failures');
    return { hasFailures: failures.some(([, failure]) => failure.id === entry.id && isUnresolved(failure)) };
  }

  function classifyReserveError(error: unknown): 'repeat' {
    if (sqlState(error) === '23505') return 'repeat';
    if (sqlState(error) !== '55P03') throw error;
    life.world.note(life.name, 'lock timeout');
    const check = { ...life.healthCheck('store'), subject: 'store inbox', isConfirmed: true };
    throw withHealthCheck(new Outage(reasonOf(error), { cause: error }), check);
  }

  async function end(how: 'commit' | 'rollback'): Promise<void> {
    // In an aborted transaction, a commit rolls back and reports success.
    const ended = statement(how, () => (how === 'commit' && !session.aborted ? session.commit() : session.end()));
    if (state !== 'open') return ended;
    state = 'ending';
    await ended.finally(release);
  }

  function release(): void {
    state = 'ended';
    if (ownsConnection) slots?.release();
    ownsConnection = false;
  }

  return {
    sql: { query } as Sql,
    ordering: orderingOf(session, statement),
    reserveInboxRow(stage, entry) {
      owner = { stage, id: entry.id };
      return statement('reserve inbox row', () => reserve(stage, entry)).catch(classifyReserveError);
    },
    updateInboxRow: (stage, { id, result }) =>
      statement('update inbox row', () => {
        const row = session.get<InboxEntry>(`inbox/${stage}/${id}`);
        if (row) session.set(`inbox/${stage}/${id}`, { ...row, result });
      }),
    insertInbox: (stage, entries) => statement('insert inbox', () => session.insertNew(`inbox/${stage}`, entries)),
    findInbox: (stage, ids) =>
      statement('find inbox', () => ids.flatMap((id) => session.get<InboxEntry>(`inbox/${stage}/${id}`) ?? [])),
    deleteInbox: (stage, ids) =>
      statement('delete inbox', () => {
        for (const id of ids) session.set(`inbox/${stage}/${id}`, undefined);
      }),
    record: (stage, batch) => statement('record', () => record(session, stage, batch)),
    async commit() {
      const guard = doubtfulStatements > 0 ? statement('select', () => {}) : undefined;
      const committed = end('commit');
      await Promise.allSettled([guard, committed]);
      await Promise.all([guard, committed]);
    },
    beginNext() {
      if (state !== 'ending' || !lease.allowsNext || slots?.waiting) return undefined;
      life.world.note(life.name, 'begin next');
      ownsConnection = false;
      return simulatedTransaction(lease);
    },
    async rollBack(now) {
      if (now) {
        if (ownsConnection) connection.discard();
        release();
      } else if (state === 'open') await end('rollback').catch(() => {});
    },
  };
}
