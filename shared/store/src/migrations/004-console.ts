import type { Migration } from '@vetro/core';

export const operatorRecords: Migration = {
  version: 4,
  name: 'console',
  sql: `
    create table vetro.passages (
      seq bigint generated always as identity,
      flow text collate "C" not null,
      -- A failure or a retry. These have a row cap of their own, so that successes cannot push them out.
      troubled boolean not null,
      id text collate "C" not null,
      stage text not null,
      ending text not null,
      attempt int not null,
      entered_at timestamptz not null,
      taken_at timestamptz not null,
      done_at timestamptz not null,
      code text,
      reason text,
      trace_id text,
      primary key (flow, troubled, seq)
    );
    create index on vetro.passages (flow, id);
    create index on vetro.passages (done_at);

    -- What all workers of a stage did in the few seconds from "at".
    create table vetro.readings (
      flow text collate "C" not null,
      at timestamptz not null,
      stage text collate "C" not null,
      finished int not null,
      total_ms float8 not null,
      backlog bigint,
      primary key (flow, at, stage)
    );

    create table vetro.actions (
      ref bigint generated always as identity primary key,
      flow text collate "C" not null,
      -- A second request with the same key does nothing.
      key text collate "C",
      kind text not null,
      target text not null,
      message_id text,
      note text,
      actor text not null,
      state text not null default 'running' check (state in ('running', 'done', 'cancelled', 'failed')),
      total int not null,
      done int not null default 0,
      -- The rest are for an action on many failures, which any console takes a step further when it is due.
      filter text,
      per_second int,
      last_ref bigint not null default 0,
      due_at timestamptz,
      began_at timestamptz not null default vetro.now(),
      unique (flow, key)
    );
    create index on vetro.actions (flow, ref);
    create index on vetro.actions (flow) where state = 'running';
  `,
};
