import type { Sql } from '@vetro/core';

/** The worker that holds the message acts on the request at its next report. */
export async function requestDeadLetter(sql: Sql, flow: string, stage: string, id: string): Promise<void> {
  await sql.query(
    'insert into vetro.dead_letter_requests (flow, stage, id) values ($1, $2, $3) on conflict do nothing',
    [flow, stage, id],
  );
}

/** Deletes the requests for these ids, and returns the ids that had one. */
export async function takeDeadLetterRequests(
  sql: Sql,
  flow: string,
  stage: string,
  ids: readonly string[],
): Promise<string[]> {
  const { rows } = await sql.query<{ id: string }>(
    'delete from vetro.dead_letter_requests where flow = $1 and stage = $2 and id = any($3) returning id',
    [flow, stage, ids],
  );
  return rows.map(({ id }) => id);
}
