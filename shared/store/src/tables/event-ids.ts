import type { Sql } from '@vetro/core';
import type { EventIdClaim } from '../store.js';

const CLAIMS = `unnest($2::text[], $3::text[], $4::text[], $5::boolean[])
  with ordinality as claim (id, source_digest, fingerprint, is_exact, place)`;

/**
 * Returns, for each event, whether it keeps its bare id, as the first source to use an id does.
 *
 * The first release saved events under their bare ids and kept no sources. So if the inbox has the id with another
 * fingerprint, the event is from another source. If the fingerprint is not exact it may also be a repeat. It then keeps
 * the bare id and claims nothing, since a conflict is better than saving it twice.
 */
export async function claimEventIds(
  sql: Sql,
  flow: string,
  stages: readonly string[],
  claims: readonly EventIdClaim[],
): Promise<boolean[]> {
  const columns = (['id', 'sourceDigest', 'fingerprint', 'isExact'] as const).map((name) =>
    claims.map((one) => one[name]),
  );
  const values = [flow, ...columns];
  // The lateral limit keeps each inbox lookup on the primary key, whatever the table's statistics say.
  const inserted = await sql.query<[boolean | null]>(
    `insert into vetro.event_ids (flow, id, source_digest, is_first)
     select $1, claim.id, source_digest, nullif(saved.is_same is not false, false)
     from ${CLAIMS} left join lateral (
       select fingerprint = claim.fingerprint as is_same from vetro.inbox
       where flow = $1 and stage = any($6) and id = claim.id order by 1 desc limit 1) as saved on true
     where is_exact or saved.is_same is not false
     order by claim.id, place on conflict do nothing returning is_first`,
    [...values, stages],
    { arrays: true },
  );
  if (inserted.rows.filter(([isFirst]) => isFirst).length === claims.length) return claims.map(() => true);

  await sql.query(
    `insert into vetro.event_ids (flow, id, source_digest)
     select $1, id, source_digest from ${CLAIMS}
     where (select true from vetro.event_ids where flow = $1 and id = claim.id and is_first)
     order by id, source_digest on conflict do nothing`,
    values,
  );
  const { rows } = await sql.query<[boolean]>(
    `select (select is_first is true from vetro.event_ids
             where flow = $1 and id = claim.id and source_digest = claim.source_digest) is not false
     from ${CLAIMS} order by place`,
    values,
    { arrays: true },
  );
  return rows.map(([keepsId]) => keepsId);
}
