import type { PatternTraits, Sql } from '@vetro/core';

export interface BrokerReply {
  /** The asking worker's id, a dot and a number. */
  readonly correlationId: string;
  readonly headers: Readonly<Record<string, string>>;
  readonly body: Buffer;
}

export const REPLY_CHANNEL = 'vetro_replies';

export const REPLY_TABLE: NonNullable<PatternTraits['migrations']> = {
  owner: 'replies',
  list: [
    {
      version: 1,
      name: 'replies',
      sql: `
        create table vetro.replies (
          asker text collate "C" not null,
          correlation_id text not null,
          headers text not null,
          body bytea not null,
          left_at timestamptz not null default vetro.now()
        );
        create index on vetro.replies (asker);
        create index on vetro.replies (left_at);`,
    },
  ],
};

/** Leaves replies for the workers that asked, and drops those that nobody came for. */
export async function leaveReplies(sql: Sql, replies: readonly BrokerReply[]): Promise<void> {
  await sql.query(
    `with swept as (
       delete from vetro.replies where ctid = any(array(
         select ctid from vetro.replies where left_at < vetro.now() - interval '5 minutes' for update skip locked))
     ), kept as (
       insert into vetro.replies (asker, correlation_id, headers, body)
       select split_part(id, '.', 1), id, headers, decode(body, 'base64')
       from unnest($1::text[], $2::text[], $3::text[]) as reply (id, headers, body)
       returning asker
     )
     select pg_notify('${REPLY_CHANNEL}', asker) from kept group by asker`,
    [
      replies.map(({ correlationId }) => correlationId),
      replies.map(({ headers }) => JSON.stringify(headers)),
      replies.map(({ body }) => body.toString('base64')),
    ],
  );
}

export async function collectReplies(sql: Sql, asker: string): Promise<BrokerReply[]> {
  const { rows } = await sql.query<{ correlation_id: string; headers: string; body: Uint8Array }>(
    'delete from vetro.replies where asker = $1 returning correlation_id, headers, body',
    [asker],
  );
  return rows.map((row) => ({
    correlationId: row.correlation_id,
    headers: JSON.parse(row.headers),
    body: Buffer.from(row.body),
  }));
}
