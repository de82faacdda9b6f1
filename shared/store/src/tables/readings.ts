import type { Sql } from '@vetro/core';
import { deleteSome } from './delete-some.js';

/** The time that one stored reading covers. */
export const READING_MS = 5000;

/** What a stage did from `at`, in milliseconds since the epoch, to its next reading. */
export interface StageReading {
  readonly stage: string;
  readonly at: number;
  readonly finished: number;
  /** The latencies of those finished, added up. */
  readonly totalMs: number;
  readonly backlog: number | null;
}

/** Adds to what other workers filed for the same seconds. Rows are locked in key order, so writers cannot deadlock. */
export async function addReadings(sql: Sql, flow: string, readings: readonly StageReading[]): Promise<void> {
  await sql.query(
    `insert into vetro.readings as r
     select $1, to_timestamp(floor(at / ${READING_MS}) * ${READING_MS / 1000}), stage, sum(finished), sum(total_ms), max(backlog)
     from unnest($2::float8[], $3::text[], $4::int[], $5::float8[], $6::bigint[]) as n (at, stage, finished, total_ms, backlog)
     group by 2, 3 order by 2, 3
     on conflict (flow, at, stage) do update
     set finished = r.finished + excluded.finished, total_ms = r.total_ms + excluded.total_ms,
         backlog = greatest(r.backlog, excluded.backlog)`,
    [flow, ...(['at', 'stage', 'finished', 'totalMs', 'backlog'] as const).map((name) => readings.map((r) => r[name]))],
  );
}

/** The readings from `from` on, merged into steps of `stepMs`. A step with none is left out. */
export async function listReadings(sql: Sql, flow: string, from: number, stepMs: number): Promise<StageReading[]> {
  const { rows } = await sql.query<StageReading>(
    `select stage, floor(extract(epoch from at)::float8 * 1000 / $3::float8) * $3::float8 as at,
            sum(finished)::float8 as finished, sum(total_ms) as "totalMs", max(backlog)::float8 as backlog
     from vetro.readings where flow = $1 and at >= to_timestamp($2::float8 / 1000) group by 1, 2 order by 2`,
    [flow, from, stepMs],
  );
  return rows;
}

export async function sweepReadings(sql: Sql, flow: string): Promise<void> {
  await deleteSome(sql, 'readings', "flow = $1 and at < vetro.now() - interval '2 hours'", [flow]);
}
