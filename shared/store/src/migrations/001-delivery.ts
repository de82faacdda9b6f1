import type { Migration } from '@vetro/core';

// `flow` is always the deployment's prefix and the flow's name, so that deployments can share a database.
export const delivery: Migration = {
  version: 1,
  name: 'delivery',
  sql: `
    -- Every lease and due time reads this one clock, which the test kit replaces.
    create function vetro.now() returns timestamptz language sql stable as 'select statement_timestamp()';

    create table vetro.inbox (
      flow text collate "C" not null,
      stage text collate "C" not null,
      id text collate "C" not null,
      fingerprint text not null,
      result text not null,
      created_at timestamptz not null default vetro.now(),
      primary key (flow, stage, id)
    );
    create index on vetro.inbox (created_at);

    create table vetro.outbox (
      id bigint generated always as identity primary key,
      flow text collate "C" not null,
      stage text not null,
      -- When a relay may take it: a retry's due time, or the end of a lease.
      free_at timestamptz not null,
      is_retry boolean not null default false,
      count int not null,
      parcels bytea not null
    ) with (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 1000);
    -- A row holds many like messages, which lz4 shrinks for less than writing them costs. The default method does not.
    do $$ begin
      alter table vetro.outbox alter parcels set compression lz4;
    exception when feature_not_supported then
      alter table vetro.outbox alter parcels set storage external;
    end $$;
    create index on vetro.outbox (flow, free_at);

    create table vetro.failures (
      ref bigint generated always as identity primary key,
      flow text collate "C" not null,
      id text collate "C" not null,
      stage text not null,
      fingerprint text not null,
      kind text not null check (kind in ('rejected', 'dead')),
      code text not null,
      reason text not null,
      fields text not null,
      attempts int not null,
      original bytea not null,
      envelope bytea not null,
      -- Whether a replay sends the envelope to its stage, or the original bytes to the entrance.
      resumes boolean not null,
      traceparent text,
      status text not null default 'open' check (status in ('open', 'replayed', 'discarded', 'resolved')),
      created_at timestamptz not null default vetro.now(),
      changed_at timestamptz not null default vetro.now(),
      unique (flow, id, stage, fingerprint)
    );
    create index on vetro.failures (flow, ref) where status = 'open';
    create index on vetro.failures (changed_at) where status <> 'open';

    create table vetro.outcomes (
      submission text collate "C" primary key,
      outcome text not null,
      created_at timestamptz not null default vetro.now()
    );
    create index on vetro.outcomes (created_at);

    create table vetro.claims (
      key text collate "C" primary key,
      owner text,
      fingerprint text,
      expires_at timestamptz not null,
      check ((owner is null) <> (fingerprint is null))
    );
    create index on vetro.claims (expires_at);

    create table vetro.suspects (
      flow text collate "C" not null,
      stage text collate "C" not null,
      key text collate "C" not null,
      sightings int not null default 1,
      runs_alone int not null default 0,
      seen_at timestamptz not null default vetro.now(),
      primary key (flow, stage, key)
    );

    create table vetro.workers (
      flow text collate "C" not null,
      stage text collate "C" not null,
      id text not null,
      report jsonb not null,
      seen_at timestamptz not null,
      primary key (flow, stage, id)
    );

    -- Every stage that has run, so that a later release can tell that a removed one's queue still holds messages.
    create table vetro.stages (flow text not null, stage text not null, primary key (flow, stage));

    create table vetro.pauses (
      flow text collate "C" not null,
      stage text collate "C" not null,
      reason text not null,
      paused_at timestamptz not null default vetro.now(),
      primary key (flow, stage)
    );
  `,
};
