import type { Migration } from '@vetro/core';

export type Tables = Record<'schema' | 'groups' | 'chunks' | 'shared' | 'closed' | 'counts', string>;

/** Both names have been checked to be plain identifiers. */
export function tablesOf(schema: string, table: string): Tables {
  const named = (suffix: string): string => `"${schema}"."${table}${suffix}"`;
  return {
    schema,
    groups: named(''),
    chunks: named('_chunks'),
    shared: named('_shared'),
    closed: named('_closed'),
    counts: named('_counts'),
  };
}

const OWNER = 'flow text collate "C" not null, stage text collate "C" not null';
const CHURN = 'fillfactor = 70, autovacuum_vacuum_scale_factor = 0.05, autovacuum_vacuum_threshold = 1000';

export function groupMigrations({ schema, groups, chunks, shared, closed, counts }: Tables): Migration[] {
  const sql = `
    -- "if not exists" would ask for the right to create schemas even where this one is there.
    do $$ begin
      if not exists (select from pg_namespace where nspname = '${schema}') then create schema "${schema}"; end if;
    end $$;

    create table ${groups} (
      ${OWNER},
      key text collate "C" not null,
      generation uuid not null,
      version bigint not null,
      size int not null,
      bytes int not null,
      state json not null,
      chunks int not null,
      headers json not null,
      links text not null,
      opened_at timestamptz not null,
      timeout_at timestamptz,
      due_at timestamptz,
      ending text,
      primary key (flow, stage, key)
    ) with (${CHURN});
    create index on ${groups} (flow, stage, due_at) where due_at is not null;

    create table ${chunks} (
      generation uuid not null,
      position int not null,
      items json not null,
      primary key (generation, position)
    );

    create table ${shared} (
      ${OWNER},
      started_at timestamptz not null default vetro.now(),
      closed_count bigint not null default 0,
      batch_count int not null default 0,
      batch_keys text[] not null default '{}',
      primary key (flow, stage)
    );

    create table ${closed} (
      ${OWNER},
      key text collate "C" not null,
      ordinal bigint not null,
      primary key (flow, stage, key)
    );
    create index on ${closed} (flow, stage, ordinal);

    -- Each count is spread over shards, so that workers do not queue for one row.
    create table ${counts} (
      ${OWNER},
      shard int not null,
      event text collate "C" not null,
      count bigint not null,
      primary key (flow, stage, shard, event)
    ) with (${CHURN});
  `;
  return [{ version: 1, name: 'groups', sql }];
}
