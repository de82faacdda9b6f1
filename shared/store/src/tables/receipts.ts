import type { Sql } from '@vetro/core';
import type { Receipt } from '../store.js';

export function insertReceipts(sql: Sql, flow: string, stage: string, receipts: readonly Receipt[]): Promise<unknown> {
  return sql.query(
    `insert into vetro.receipts (flow, stage, key, remainder)
     select distinct on (key) $1, $2, key, remainder from unnest($3::text[], $4::bytea[]) as r (key, remainder) order by key
     on conflict (flow, stage, key) do update set remainder = excluded.remainder, created_at = vetro.now()`,
    [flow, stage, receipts.map(({ key }) => key), receipts.map(({ remainder }) => remainder)],
  );
}

/** Deletes and returns the receipts with these keys. */
export async function takeReceipts(sql: Sql, flow: string, stage: string, keys: readonly string[]): Promise<Receipt[]> {
  const { rows } = await sql.query<Receipt>(
    'delete from vetro.receipts where flow = $1 and stage = $2 and key = any($3) returning key, remainder',
    [flow, stage, keys],
  );
  return rows;
}
