import type { Sql } from '@vetro/core';
import type { OutboxClaim, OutboxRow } from '../store.js';

const ROWS_A_CLAIM = 200;
const BYTES_A_CLAIM = 8 * 1024 * 1024;

/** Returns the ids of the rows that are not retries. */
export async function insertOutbox(
  sql: Sql,
  flow: string,
  stage: string,
  rows: readonly OutboxRow[],
): Promise<string[]> {
  const [row] = rows;
  // Nearly every batch has one row, whose bytes the longer statement would copy several times.
  if (row && rows.length === 1) {
    const inserted = await sql.query<{ id: string }>(
      `insert into vetro.outbox (flow, stage, free_at, is_retry, count, parcels)
       values ($1, $2, vetro.now() + $3::float8 * interval '1 ms', $4, $5, $6) returning id`,
      [flow, stage, row.holdMs, row.isRetry, row.count, row.parcels],
    );
    return row.isRetry ? [] : inserted.rows.map(({ id }) => id);
  }
  // One binary value, cut up by the server: an array of bytea would travel as hex.
  let end = 0;
  const ends = rows.map(({ parcels }) => (end += parcels.length));
  const inserted = await sql.query<{ id: string; is_retry: boolean }>(
    `insert into vetro.outbox (flow, stage, free_at, is_retry, count, parcels)
     select $1, $2, vetro.now() + hold_ms * interval '1 ms', is_retry, count, substr($3::bytea, last - length + 1, length)
     from unnest($4::float8[], $5::boolean[], $6::int[], $7::int[], $8::int[]) as row (hold_ms, is_retry, count, last, length)
     returning id, is_retry`,
    [
      flow,
      stage,
      Buffer.concat(rows.map(({ parcels }) => parcels)),
      rows.map(({ holdMs }) => holdMs),
      rows.map(({ isRetry }) => isRetry),
      rows.map(({ count }) => count),
      ends,
      rows.map(({ parcels }) => parcels.length),
    ],
  );
  return inserted.rows.filter(({ is_retry }) => !is_retry).map(({ id }) => id);
}

export async function claimOutbox(sql: Sql, flow: string, leaseMs: number): Promise<OutboxClaim> {
  const { rows } = await sql.query<{ id: string | null; parcels: Buffer; next_in_ms: number | null }>(
    `with due as (
       select id, length(parcels) as bytes from vetro.outbox where flow = $1 and free_at <= vetro.now()
       order by free_at limit ${ROWS_A_CLAIM} for update skip locked
     ), bounded as (
       select id from (select id, sum(bytes) over (order by id) - bytes as before from due) as sums where before < ${BYTES_A_CLAIM}
     ), claimed as (
       update vetro.outbox set free_at = vetro.now() + $2 * interval '1 ms' where id in (select id from bounded)
       returning id, parcels
     )
     select id, parcels, next_in_ms from (
       select extract(epoch from min(free_at) - vetro.now())::float8 * 1000 as next_in_ms
       from vetro.outbox where flow = $1 and free_at > vetro.now()
     ) as next left join claimed on true order by id`,
    [flow, leaseMs],
  );
  return {
    rows: rows.flatMap(({ id, parcels }) => (id === null ? [] : [{ id, parcels }])),
    nextInMs: rows[0]?.next_in_ms ?? undefined,
  };
}

export async function renewOutbox(sql: Sql, ids: readonly string[], leaseMs: number): Promise<void> {
  await sql.query(
    `update vetro.outbox set free_at = vetro.now() + $2 * interval '1 ms'
     where id in (select id from vetro.outbox where id = any($1) for update skip locked)`,
    [ids, leaseMs],
  );
}

export async function deleteOutbox(sql: Sql, ids: readonly string[]): Promise<void> {
  await sql.query('delete from vetro.outbox where id = any($1)', [ids]);
}

/** Messages in the outbox, by stage. */
export async function outboxDepth(
  sql: Sql,
  flow: string,
): Promise<{ stage: string; unsent: number; retrying: number }[]> {
  const { rows } = await sql.query<{ stage: string; unsent: number; retrying: number }>(
    `select stage, coalesce(sum(count) filter (where not is_retry), 0)::int as unsent,
            coalesce(sum(count) filter (where is_retry), 0)::int as retrying
     from vetro.outbox where flow = $1 group by stage`,
    [flow],
  );
  return rows;
}
