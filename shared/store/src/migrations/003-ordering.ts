import type { Migration } from '@vetro/core';

// Numbers are issued anew for each stage, so a message that ends early leaves no gap for the stages after it.
export const ordering: Migration = {
  version: 3,
  name: 'ordering',
  sql: `
    create table vetro.sequences (
      flow text collate "C" not null,
      stage text collate "C" not null,
      key text collate "C" not null,
      issued bigint not null,
      issued_at timestamptz not null default vetro.now(),
      primary key (flow, stage, key)
    );

    create table vetro.turns (
      flow text collate "C" not null,
      stage text collate "C" not null,
      key text collate "C" not null,
      next bigint not null default 1,
      -- The outbox row of the key's latest outputs. The next message waits until that is gone.
      outbox_id bigint,
      primary key (flow, stage, key)
    );

    create table vetro.parked (
      flow text collate "C" not null,
      stage text collate "C" not null,
      key text collate "C" not null,
      sequence bigint not null,
      envelope bytea not null,
      parked_at timestamptz not null default vetro.now(),
      primary key (flow, stage, key, sequence)
    );

    -- For an operator: gives up on the number that a key waits for, and on all others before its first parked
    -- message, which it sends. Returns how many numbers it skipped: none unless the key still waits for that one.
    create function vetro.skip_lost(flow text, stage text, key text, lost bigint) returns bigint language sql as $$
      select from vetro.turns t where (t.flow, t.stage, t.key) = ($1, $2, $3) for update;
      with freed as (
        delete from vetro.parked p where (p.flow, p.stage, p.key) = ($1, $2, $3) and p.sequence = (
          select min(sequence) from vetro.parked join vetro.turns t using (flow, stage, key)
          where (t.flow, t.stage, t.key, t.next) = ($1, $2, $3, $4))
        returning sequence, envelope
      ), skipped as (
        update vetro.turns t set next = sequence from freed where (t.flow, t.stage, t.key) = ($1, $2, $3)
      ), sent as (
        insert into vetro.outbox (flow, stage, free_at, count, parcels)
        select $1, $2, vetro.now(), 1, convert_to(concat_ws(chr(29), 'outbox/1',
          json_build_array(array[$1 || '.stage.' || $2]), json_build_array(0, $3, ''), ''), 'UTF8') || envelope
        from freed
      )
      select coalesce(max(sequence) - $4, 0) from freed
    $$;
  `,
};
