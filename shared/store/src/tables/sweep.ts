import type { Sql } from '@vetro/core';
import { sweepOrdering } from './ordering.js';

export interface Retention {
  readonly inboxMs: number;
  /** Of failures that were replayed, discarded or resolved. Open ones stay until somebody deals with them. */
  readonly closedFailuresMs: number;
}

const HOUR_MS = 3_600_000;
const ROWS_A_STATEMENT = 5000;

/** Deletes a bounded share of the rows past their retention. Returns whether more may be left. */
export async function sweep(sql: Sql, flow: string, { inboxMs, closedFailuresMs }: Retention): Promise<boolean> {
  const rules: [table: string, column: string, keepMs: number, condition: string][] = [
    ['inbox', 'created_at', inboxMs, 'flow = $2'],
    ['failures', 'changed_at', closedFailuresMs, "flow = $2 and status <> 'open'"],
    ['suspects', 'seen_at', 24 * HOUR_MS, 'flow = $2'],
    ['workers', 'seen_at', HOUR_MS, 'flow = $2'],
    ['outcomes', 'created_at', HOUR_MS, '$2::text is not null'],
    ['claims', 'expires_at', 0, '$2::text is not null'],
  ];
  let more = (await sweepOrdering(sql, flow, inboxMs, ROWS_A_STATEMENT)) === ROWS_A_STATEMENT;
  for (const [table, column, keepMs, condition] of rules) {
    const { rowCount } = await sql.query(
      `delete from vetro.${table} where ctid = any(array(
         select ctid from vetro.${table} where ${column} < vetro.now() - $1 * interval '1 ms' and ${condition}
         limit ${ROWS_A_STATEMENT} for update skip locked))`,
      [keepMs, flow],
    );
    more ||= rowCount === ROWS_A_STATEMENT;
  }
  return more;
}
