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
  `,
};
