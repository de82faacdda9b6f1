import type { Sql } from '@vetro/core';
import { storableText } from './storable-text.js';

/** Every worker of the stage stops taking messages at its next report. */
export async function pauseStage(sql: Sql, flow: string, stage: string, reason: string): Promise<void> {
  await sql.query(
    'insert into vetro.pauses (flow, stage, reason) values ($1, $2, $3) on conflict (flow, stage) do update set reason = $3',
    [flow, stage, storableText(reason, 500)],
  );
}

export async function resumeStage(sql: Sql, flow: string, stage: string): Promise<void> {
  await sql.query('delete from vetro.pauses where flow = $1 and stage = $2', [flow, stage]);
}

/** Reasons by stage. */
export async function listPauses(sql: Sql, flow: string): Promise<Map<string, string>> {
  const { rows } = await sql.query<[string, string]>('select stage, reason from vetro.pauses where flow = $1', [flow], {
    arrays: true,
  });
  return new Map(rows);
}
