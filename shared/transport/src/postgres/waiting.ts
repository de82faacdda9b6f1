import type { Database } from '@vetro/store';
import type { Backlog } from '../transport.js';

const IS_FREE = '(holder is null or leased_until <= vetro.now())';

/** Those of the queues that have a message to claim. */
export async function queuesWithWork(database: Database, queues: string[]): Promise<Set<string>> {
  const { rows } = await database.query<{ name: string }>(
    `select name from unnest($1::text[]) as name,
     lateral (select from vetro.queue_messages where queue = name and ${IS_FREE} order by id limit 1) as oldest`,
    [queues],
  );
  return new Set(rows.map((row) => row.name));
}

export async function countWaiting(database: Database, queue: string): Promise<Backlog> {
  const { rows } = await database.query<{ messages: number; envelopes: number }>(
    `select count(*)::float8 as messages, coalesce(sum(envelopes), 0)::float8 as envelopes
     from vetro.queue_messages where queue = $1 and ${IS_FREE}`,
    [queue],
  );
  return rows[0] ?? { messages: 0, envelopes: 0 };
}
