import type { Sql } from '@vetro/core';
import { sqlState } from '../database/errors.js';
import { asciiText, storableText } from './storable-text.js';

/** A worker that has not reported for this long is taken to be gone. */
const WORKER_SILENCE_MS = 7000;
const UNTRANSLATABLE_CHARACTER = '22P05';
const LONGEST_TEXT = 2000;

/** A condition on the rows of `vetro.workers`. */
export const IS_LIVE_WORKER = `seen_at > vetro.now() - interval '${WORKER_SILENCE_MS} ms'`;

/** A message that meets an outage each time that it is tried. */
export interface StuckMessage {
  readonly id: string;
  readonly reason: string;
  readonly outages: number;
}

/** What one worker last said of one of its stages. */
export interface WorkerReport {
  readonly host: string;
  readonly pid: number;
  readonly flowVersion: string;
  /** Why it is not consuming. */
  readonly problem?: string | undefined;
  readonly stuck?: readonly StuckMessage[] | undefined;
  /** Messages a second since its last report. */
  readonly rate: number;
  /** Mean time from taking a message to being done with it. */
  readonly latencyMs: number;
  /** Messages taken and not yet done with. */
  readonly holding: number;
  /** Since it entered the flow. */
  readonly oldestAgeMs: number;
  /** Mean envelopes in the packs that it lately took. */
  readonly packSizeIn?: number | undefined;
  /** Envelopes in the latest 1, 2, 4, ... packs that it sent on. */
  readonly sentPacks?: readonly number[] | undefined;
}

export interface StageControl {
  readonly stage: string;
  /** Other live workers of the stage. */
  readonly peers: number;
  /** The operator's reason, while the stage is paused. */
  readonly pause: string | null;
}

/** Files a worker's reports, and reads back what the fleet has to tell it. */
export async function reportWorker(
  sql: Sql,
  flow: string,
  id: string,
  reports: ReadonlyMap<string, WorkerReport>,
): Promise<StageControl[]> {
  const file = (fit: (text: string) => string): Promise<StageControl[]> => {
    const replacer = (_name: string, value: unknown): unknown =>
      typeof value === 'string' ? fit(storableText(value, LONGEST_TEXT)) : value;
    const texts = [...reports.values()].map((report) => JSON.stringify(report, replacer));
    return fileReports(sql, [flow, id, [...reports.keys()], texts]);
  };
  // A report quotes users' errors, which a database that is not UTF-8 may be unable to hold.
  return file((text) => text).catch((error) =>
    sqlState(error) === UNTRANSLATABLE_CHARACTER ? file(asciiText) : Promise.reject(error),
  );
}

async function fileReports(sql: Sql, values: readonly unknown[]): Promise<StageControl[]> {
  const { rows } = await sql.query<StageControl>(
    `with filed as (
       insert into vetro.workers select $1, stage, $2, report::jsonb, vetro.now() from unnest($3::text[], $4::text[]) as r (stage, report)
       on conflict (flow, stage, id) do update set report = excluded.report, seen_at = excluded.seen_at
       returning stage
     )
     select stage,
       (select count(*)::int from vetro.workers w where w.flow = $1 and w.stage = filed.stage and w.id <> $2
          and ${IS_LIVE_WORKER}) as peers,
       (select reason from vetro.pauses p where p.flow = $1 and p.stage = filed.stage) as pause
     from filed`,
    values,
  );
  return rows;
}

export async function removeWorker(sql: Sql, flow: string, id: string): Promise<void> {
  await sql.query('delete from vetro.workers where flow = $1 and id = $2', [flow, id]);
}

export async function listWorkers(
  sql: Sql,
  flow: string,
): Promise<{ stage: string; id: string; report: WorkerReport }[]> {
  const { rows } = await sql.query<{ stage: string; id: string; report: WorkerReport }>(
    `select stage, id, report from vetro.workers
     where flow = $1 and ${IS_LIVE_WORKER} order by stage, id`,
    [flow],
  );
  return rows;
}
