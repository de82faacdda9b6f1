import type { Migration } from '@vetro/core';

// Workers of the release before can run beside these changes: they ignore the new tables and leave the column null.
export const isolation: Migration = {
  version: 5,
  name: 'isolation',
  sql: `
    -- The one queue that a row's messages go to, or null if there are several. A relay skips blocked queues by it.
    alter table vetro.outbox add column queue text collate "C";

    -- Every stage that has run, by the name that its inbox rows are kept under.
    create table vetro.inbox_stages (
      flow text collate "C" not null,
      stage text collate "C" not null,
      -- Set just before the stage's first inbox row. From then on, its workers look up every message.
      used_since timestamptz,
      primary key (flow, stage)
    );

    -- Messages that a stage finished but could not acknowledge, so that their redelivery is not executed again.
    create table vetro.receipts (
      flow text collate "C" not null,
      stage text collate "C" not null,
      key text collate "C" not null,
      -- What the message had handed to later stages in memory, and they had not finished. Empty if there is nothing.
      remainder bytea not null,
      created_at timestamptz not null default vetro.now(),
      primary key (flow, stage, key)
    );

    -- An operator's requests to dead-letter messages that keep meeting an outage.
    create table vetro.dead_letter_requests (
      flow text collate "C" not null,
      stage text collate "C" not null,
      id text collate "C" not null,
      created_at timestamptz not null default vetro.now(),
      primary key (flow, stage, id)
    );

    -- Opens a message's own transaction, and returns whether the id has failures that its success would resolve.
    -- A repeat raises unique_violation, so the message's first statement, which is sent behind this one, does not run.
    -- The short lock timeout keeps a wait for Vetro's own table from using up the message's deadline.
    create function vetro.reserve_inbox_row(flow_name text, stage_name text, message_id text, print text, outcome text)
    returns boolean language plpgsql set lock_timeout = '100ms' set enable_seqscan = off set jit = off as $$
    begin
      insert into vetro.inbox (flow, stage, id, fingerprint, result)
      values (flow_name, stage_name, message_id, print, outcome);
      return exists (
        select from vetro.failures where flow = flow_name and id = message_id and status in ('open', 'replayed'));
    end $$;
  `,
};
