import type { Migration } from '@vetro/core';

export const queues: Migration = {
  version: 2,
  name: 'queues',
  sql: `
    create table vetro.queue_messages (
      id bigint generated always as identity,
      queued_at timestamptz not null default vetro.now(),
      leased_until timestamptz,
      envelopes int not null,
      deliveries int not null default 0,
      queue text collate "C" not null,
      holder text collate "C",
      properties text not null,
      body bytea not null,
      primary key (queue, id)
    ) with (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 10000);

    -- Who consumes a single-consumer queue.
    create table vetro.queue_seats (
      queue text collate "C" primary key,
      holder text collate "C" not null,
      leased_until timestamptz not null
    );

    -- Locks the oldest messages that nobody holds, or that anybody but the heir holds. A queue's statistics are
    -- always stale, and left to itself the planner would read and sort the whole backlog for each batch.
    create function vetro.lock_free_messages(queue_name text, heir text, at_most int)
    returns table (id bigint, envelopes int, bytes int)
    language sql set enable_seqscan = off set enable_bitmapscan = off set jit = off as '
      select id, envelopes, octet_length(body) from vetro.queue_messages
      where queue = queue_name collate "C"
        and (holder is null or leased_until <= vetro.now() or holder <> heir collate "C")
      order by id limit at_most
      for update skip locked';
  `,
};
