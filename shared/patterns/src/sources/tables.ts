import type { Source } from '@vetro/core';

export const SOURCE_MIGRATIONS: NonNullable<Source['migrations']> = {
  owner: 'vetro sources',
  list: [
    {
      version: 1,
      name: 'sources',
      sql: `
        -- The one schedule that all of a source's workers follow, and who is polling now.
        create table vetro.sources (
          flow text not null,
          name text not null,
          schedule text not null,
          due_at_ms float8 not null,
          idle int not null default 0,
          errors int not null default 0,
          owner uuid,
          lease_until timestamptz,
          primary key (flow, name)
        );

        -- Rows that were polled and are not yet marked. After a crash they go again, under the same id.
        create table vetro.polled (
          id uuid primary key,
          flow text not null,
          source text not null,
          position bigint generated always as identity,
          body text not null,
          succeeded boolean
        );
        create index on vetro.polled (flow, source, position);`,
    },
  ],
};
