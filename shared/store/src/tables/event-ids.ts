import type { Sql } from '@vetro/core';
import type { EventIdClaim } from '../store.js';

const CLAIMS =
  'unnest($2::text[], $3::text[], $4::text[]) with ordinality as claim (id, source_digest, fingerprint, place)';

/**
 * Returns, for each event, whether its source was the first to use its id. The answer never changes, so a repeat gets
 * the same one. The first release saved events under their bare ids and kept no sources, so an id that the inbox has
 * with another body belongs to another source.
 */
export async function claimEventIds(
  sql: Sql,
  flow: string,
  stages: readonly string[],
  claims: readonly EventIdClaim[],
): Promise<boolean[]> {
  const values = [
    flow,
    claims.map(({ id }) => id),
    claims.map(({ sourceDigest }) => sourceDigest),
    claims.map(({ fingerprint }) => fingerprint ?? null),
  ];
  // The lateral limit keeps each inbox lookup on the primary key, whatever the table's statistics say.
  const { rowCount } = await sql.query(
    `insert into vetro.event_ids (flow, id, source_digest, is_first)
     select $1, claim.id, source_digest, case when saved.fingerprint <> claim.fingerprint then null else true end
     from ${CLAIMS} left join lateral (
       select fingerprint from vetro.inbox where flow = $1 and stage = any($5) and id = claim.id
       order by fingerprint = claim.fingerprint desc limit 1) as saved on true
     order by claim.id, place on conflict do nothing`,
    [...values, stages],
  );
  if (rowCount < claims.length) {
    await sql.query(
      `insert into vetro.event_ids (flow, id, source_digest)
       select $1, id, source_digest from ${CLAIMS} order by id, source_digest on conflict do nothing`,
      values,
    );
  }
  const { rows } = await sql.query<[boolean]>(
    `select (select is_first from vetro.event_ids
             where flow = $1 and id = claim.id and source_digest = claim.source_digest) is true
     from ${CLAIMS} order by place`,
    values,
    { arrays: true },
  );
  return rows.map(([isFirst]) => isFirst);
}
