import type { Migration } from '@vetro/core';

export const queues: Migration = {
  version: 2,
  name: 'queues',
  sql: `
    create table vetro.queue_messages (
      id bigint generated always as identity primary key,
      queue text collate "C" not null,
      body bytea not null,
      properties text not null,
      count int not null default 1,
      deliveries int not null default 0,
      lease_until timestamptz,
      created_at timestamptz not null default vetro.now()
    );
    create index on vetro.queue_messages (queue, id);
  `,
};
