import type { Database } from '@vetro/store';
import { CHANNEL } from './insert.js';

export interface Holding {
  readonly queue: string;
  readonly holder: string;
}

// The upper bound always reaches the index. With stale statistics the list alone may not, and the backlog is scanned.
const HELD = `queue = $1 and holder = $2 and id = any ($3::bigint[])
  and id <= (select max(listed) from unnest($3::bigint[]) as listed)`;

const RENEW = `
  with seat as (
    update vetro.queue_seats set leased_until = vetro.now() + $4::int * interval '1 millisecond'
    where queue = $1 and holder = $2
  )
  update vetro.queue_messages set leased_until = vetro.now() + $4::int * interval '1 millisecond'
  where ${HELD}
  returning id::text`;

/** Returns the ids that are still the holder's. */
export async function renew(
  database: Database,
  { queue, holder }: Holding,
  ids: string[],
  leaseMs: number,
): Promise<Set<string>> {
  const { rows } = await database.query<{ id: string }>(RENEW, [queue, holder, ids, leaseMs]);
  return new Set(rows.map((row) => row.id));
}

const RELEASE = `
  with seat as (
    delete from vetro.queue_seats where queue = $1 and holder = $2 and cardinality($3::bigint[]) = 0
  ), released as (
    update vetro.queue_messages set holder = null, leased_until = null
    where queue = $1 and holder = $2 and id <> all ($3::bigint[])
  )
  select pg_notify('${CHANNEL}', $2 || ' ' || $1)::text`;

/** Gives back all that the holder has but the kept ids. */
export async function release(database: Database, { queue, holder }: Holding, keptIds: string[]): Promise<void> {
  await database.query(RELEASE, [queue, holder, keptIds]);
}

/** For the embedded store, where whoever held a lease before this process is dead. */
export async function releaseAll(database: Database): Promise<void> {
  await database.query(`
    with seats as (delete from vetro.queue_seats)
    update vetro.queue_messages set holder = null, leased_until = null where holder is not null`);
}

/** Deletes acknowledged messages, except those that another holder has taken over. */
export async function remove(database: Database, { queue, holder }: Holding, ids: string[]): Promise<void> {
  await database.query(`delete from vetro.queue_messages where ${HELD}`, [queue, holder, ids]);
}
