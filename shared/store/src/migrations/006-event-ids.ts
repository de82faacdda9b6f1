import type { Migration } from '@vetro/core';

export const eventIds: Migration = {
  version: 6,
  name: 'event ids',
  sql: `
    -- A CloudEvent is identified by its source and its id together. The first source to use an id keeps it as the
    -- message's id, and any other source's event gets a longer one.
    create table vetro.event_ids (
      flow text collate "C" not null,
      id text collate "C" not null,
      source_digest text collate "C" not null,
      -- True for the first source and otherwise null, so that the unique index allows one first.
      is_first boolean,
      created_at timestamptz not null default vetro.now(),
      primary key (flow, id, source_digest),
      unique (flow, id, is_first)
    );
    create index on vetro.event_ids (created_at);
  `,
};
