import type { Sql } from '@vetro/core';
import type { InboxEntry } from '../store.js';
import { byKey } from './by-key.js';

const BY_ID = byKey('vetro.inbox', 'id');

export async function insertInbox(
  sql: Sql,
  flow: string,
  stage: string,
  entries: readonly InboxEntry[],
): Promise<string[]> {
  const { rows } = await sql.query<[string]>(
    `insert into vetro.inbox (flow, stage, id, fingerprint, result)
     select $1, $2, * from unnest($3::text[], $4::text[], $5::text[])
     on conflict do nothing returning id`,
    [
      flow,
      stage,
      entries.map(({ id }) => id),
      entries.map(({ fingerprint }) => fingerprint),
      entries.map(({ result }) => result),
    ],
    { arrays: true },
  );
  return rows.map(([id]) => id);
}

export async function findInbox(sql: Sql, flow: string, stage: string, ids: readonly string[]): Promise<InboxEntry[]> {
  const found = await sql.query<InboxEntry>(`select id, fingerprint, result from vetro.inbox where ${BY_ID}`, [
    flow,
    stage,
    ids,
  ]);
  return found.rows;
}

export function deleteInbox(sql: Sql, flow: string, stage: string, ids: readonly string[]): Promise<unknown> {
  return sql.query(`delete from vetro.inbox where ${BY_ID}`, [flow, stage, ids]);
}

/** Fails with a unique violation if the id is there already. */
export async function reserveInboxRow(
  sql: Sql,
  flow: string,
  stage: string,
  { id, fingerprint, result }: InboxEntry,
): Promise<{ hasFailures: boolean }> {
  const values = [flow, stage, id, fingerprint, result];
  const { rows } = await sql.query<[boolean]>('select vetro.reserve_inbox_row($1, $2, $3, $4, $5)', values, {
    arrays: true,
  });
  return { hasFailures: rows[0]?.[0] === true };
}

export function updateInboxRow(sql: Sql, flow: string, stage: string, { id, result }: InboxEntry): Promise<unknown> {
  const text = 'update vetro.inbox set result = $4 where flow = $1 and stage = $2 and id = $3';
  return sql.query(text, [flow, stage, id, result]);
}
