import type { Sql } from '@vetro/core';

export async function sight(
  sql: Sql,
  flow: string,
  stage: string,
  keys: readonly string[],
): Promise<Map<string, number>> {
  const { rows } = await sql.query<[string, number]>(
    `insert into vetro.suspects as s (flow, stage, key) select distinct $1::text, $2::text, unnest($3::text[]) order by 3
     on conflict (flow, stage, key) do update set sightings = s.sightings + 1, seen_at = vetro.now()
     returning key, sightings`,
    [flow, stage, keys],
    { arrays: true },
  );
  return new Map(rows);
}

export async function runAlone(sql: Sql, flow: string, stage: string, key: string): Promise<number> {
  const { rows } = await sql.query<{ runs_alone: number }>(
    'update vetro.suspects set runs_alone = runs_alone + 1 where flow = $1 and stage = $2 and key = $3 returning runs_alone',
    [flow, stage, key],
  );
  return rows[0]?.runs_alone ?? 1;
}

export async function acquit(sql: Sql, flow: string, stage: string, keys: readonly string[]): Promise<void> {
  await sql.query(
    `delete from vetro.suspects where (flow, stage, key) in (
       select flow, stage, key from vetro.suspects where flow = $1 and stage = $2 and key = any($3) order by key for update)`,
    [flow, stage, keys],
  );
}
