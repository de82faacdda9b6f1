import type { Migration } from '@vetro/core';

export const streamOffsets: Migration = {
  version: 7,
  name: 'stream offsets',
  sql: `
    -- How far each group has read a RabbitMQ stream, which AMQP cannot store, and which worker reads it now.
    create table vetro.stream_offsets (
      -- Empty for the deployment's own broker.
      broker text collate "C" not null,
      stream text collate "C" not null,
      reader_group text collate "C" not null,
      -- How many times the stream was found to have been deleted and created again.
      generation int not null default 0,
      next_offset bigint,
      started_below bigint not null default 0,
      landmark_offset bigint,
      landmark_digest text,
      holder text,
      leased_until timestamptz,
      primary key (broker, stream, reader_group)
    );
  `,
};
