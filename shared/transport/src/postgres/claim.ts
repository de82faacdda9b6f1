import type { Database } from '@vetro/store';

export interface Claim {
  readonly queue: string;
  readonly holder: string;
  readonly leaseMs: number;
  readonly singleConsumer: boolean;
  readonly maxEnvelopes: number;
  readonly maxMessages: number;
}

export type ClaimedRow = {
  id: string;
  position: string;
  envelopes: number;
  properties: string;
  body: Buffer;
  redelivered: boolean;
  /** How many rows were free, up to `maxMessages`. */
  candidates: number;
};

const MAX_CLAIM_BYTES = 16 * 1024 * 1024;

// Whoever has the seat of a single-consumer queue takes over its predecessor's messages at once, to keep their order.
const CLAIM = `
  with seat as (
    insert into vetro.queue_seats as seat (queue, holder, leased_until)
    select $1::text, $2::text, vetro.now() + $3::int * interval '1 millisecond' where $4::boolean
    on conflict (queue) do update set holder = excluded.holder, leased_until = excluded.leased_until
    where seat.holder = excluded.holder or seat.leased_until <= vetro.now()
    returning 1
  ), free as materialized (
    select * from vetro.lock_free_messages($1, case when $4 then $2 end, $6::int)
    where not $4 or exists (select from seat)
  ), chosen as (
    select id from (
      select id, sum(envelopes) over earlier - envelopes as envelopes, sum(bytes) over earlier - bytes as bytes
      from free window earlier as (order by id)
    ) as totals
    where envelopes < $5::bigint and bytes < ${MAX_CLAIM_BYTES}
  ), claimed as (
    update vetro.queue_messages
    set holder = $2, leased_until = vetro.now() + $3 * interval '1 millisecond', deliveries = deliveries + 1
    where queue = $1 and id = any (array(select id from chosen)) and id <= (select max(id) from chosen)
    returning *
  )
  select id::text, id || '@' || (extract(epoch from queued_at) * 1000)::bigint as position, envelopes, properties, body,
    deliveries > 1 as redelivered, (select count(*) from free)::int as candidates
  from claimed order by claimed.id`;

/** Leases the oldest free messages. The last may take the sum past `maxEnvelopes`. */
export async function claim(database: Database, request: Claim): Promise<ClaimedRow[]> {
  const { queue, holder, leaseMs, singleConsumer, maxEnvelopes, maxMessages } = request;
  const values = [queue, holder, leaseMs, singleConsumer, maxEnvelopes, maxMessages];
  return (await database.query<ClaimedRow>(CLAIM, values)).rows;
}
