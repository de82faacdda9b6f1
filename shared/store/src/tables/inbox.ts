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

export async function deleteInbox(sql: Sql, flow: string, stage: string, ids: readonly string[]): Promise<void> {
  await sql.query(`delete from vetro.inbox where ${BY_ID}`, [flow, stage, ids]);
}
