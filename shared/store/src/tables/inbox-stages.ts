import type { Sql } from '@vetro/core';
import type { InboxUse } from '../store.js';
import { IS_LIVE_WORKER } from './workers.js';

/** What the store knows of one stage, by the name that its inbox rows are kept under. */
export interface InboxStage {
  readonly stage: string;
  readonly hasRows: boolean;
  /** False for a stage that only a release without this table has run. */
  readonly isRegistered: boolean;
}

export async function registerInboxStages(sql: Sql, flow: string, stages: readonly string[]): Promise<void> {
  await sql.query(
    'insert into vetro.inbox_stages (flow, stage) select $1, unnest($2::text[]) order by 2 on conflict do nothing',
    [flow, stages],
  );
}

export async function listInboxStages(sql: Sql, flow: string): Promise<InboxStage[]> {
  // The recursion steps through the primary key from one stage to the next, so it never scans the inbox.
  const { rows } = await sql.query<InboxStage>(
    `with recursive used (stage) as (
       select min(stage) from vetro.inbox where flow = $1
       union all
       select (select min(stage) from vetro.inbox where flow = $1 and stage > used.stage) from used where stage is not null
     )
     select stage, used.stage is not null as "hasRows", known.stage is not null as "isRegistered"
     from used full join (select stage from vetro.inbox_stages where flow = $1) as known using (stage)
     where stage is not null`,
    [flow],
  );
  return rows;
}

/** Workers of the first release write inbox rows without announcing it, so the rows themselves count too. */
export async function usesInbox(sql: Sql, flow: string, stage: string): Promise<boolean> {
  const { rows } = await sql.query<{ uses: boolean }>(
    `select exists (select from vetro.inbox_stages where flow = $1 and stage = $2 and used_since is not null)
         or (select min(id) from vetro.inbox where flow = $1 and stage = $2) is not null as uses`,
    [flow, stage],
  );
  return rows[0]?.uses === true;
}

export async function announceInboxUse(sql: Sql, flow: string, stage: string, workerStage: string): Promise<InboxUse> {
  const { rows } = await sql.query<InboxUse>(
    `insert into vetro.inbox_stages as s (flow, stage, used_since) values ($1, $2, vetro.now())
     on conflict (flow, stage) do update set used_since = coalesce(s.used_since, excluded.used_since)
     returning extract(epoch from vetro.now() - used_since)::float8 * 1000 as "ageMs",
       (select count(*)::int from vetro.workers where flow = $1 and stage = $3 and ${IS_LIVE_WORKER}) as workers`,
    [flow, stage, workerStage],
  );
  return rows[0] as InboxUse;
}
