import type { Sql } from '@vetro/core';

export const ROWS_A_SWEEP = 5000;

/** Deletes a bounded share of the rows that match, passing over locked ones. Returns whether more may be left. */
export async function deleteSome(
  sql: Sql,
  table: string,
  condition: string,
  values: readonly unknown[],
): Promise<boolean> {
  const { rowCount } = await sql.query(
    `delete from vetro.${table} where ctid = any(array(
       select ctid from vetro.${table} where ${condition} limit ${ROWS_A_SWEEP} for update skip locked))`,
    values,
  );
  return rowCount === ROWS_A_SWEEP;
}
