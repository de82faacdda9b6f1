import { Outage } from '@vetro/core';
import { type Effect, type Session, sqlError } from '../simulation/tables.js';
import type { FlowStatements } from '../simulation/transaction.js';
import { GROUP_STATEMENTS } from './groups.js';

/** A row for the journal, which is the one table of a generated flow. */
export interface JournalRow extends Effect {
  readonly breaksConstraint: boolean;
}

/** The text of a batched SQL step. Its one value is a `JournalRow` as JSON. */
export const JOURNAL_INSERT = 'insert into journal (entry) values (:entry)';

/** Each row records the transaction-local state that it was inserted under, as a column default can. */
function insert(session: Session, rows: readonly JournalRow[]): void {
  for (const { stage, id, key, value, breaksConstraint } of rows) {
    if (breaksConstraint) throw sqlError('23514', 'a check constraint is violated');
    session.effects.push({ stage, id, key, value: value + (session.setting ? ` for ${session.setting}` : '') });
  }
}

const STATEMENTS: Record<string, (session: Session, values: never) => unknown> = {
  ...GROUP_STATEMENTS,
  'insert rows': insert,
  'insert documents': (session, rows: { id: string }[]) => session.insertNew('documents', rows),
  'select documents': (session, ids: string[]) => ids.flatMap((id) => session.get(`documents/${id}`) ?? []),
  'set local': (session, [setting]: [string]) => {
    session.setting = setting;
  },
  'lock account': (session, [account]: [number]) => session.lock(`accounts/${account}`),
  // If a real outage is going on too, the health check fails, and the message runs again without spending an attempt.
  'terminate backend': ({ life }, [mayBeOutage]: [boolean]) => {
    throw new Outage(`the connection was terminated${mayBeOutage ? ` (failure ${life.world.nextSerial()})` : ''}`);
  },
};

export const statements: FlowStatements = (session, text, values) => {
  const known = STATEMENTS[text];
  if (known) return known(session, values as never);
  // What a batched SQL step sends: one insert, or a question about its types and then an insert from arrays.
  if (text.startsWith('insert into journal')) {
    if (text.includes('unnest')) session.life.world.note(session.life.name, 'merged insert');
    return insert(
      session,
      values.flat().map((row) => JSON.parse(row as string)),
    );
  }
  if (text.includes('pg_prepared_statements')) return [{ type: 'text', fits: true }];
  if (/^(prepare|deallocate) /.test(text)) return [];
  session.life.world.violations.push(`The simulated Postgres does not know the statement: ${text}`);
  return [];
};
