import type { Sql } from '@vetro/core';
import { internalSql } from '../database/internal.js';
import type { Claim, IdempotentRepository } from './repository.js';

export function postgresIdempotentRepository(database: Sql): IdempotentRepository {
  const sql = internalSql(database);
  return {
    async claim(keys, owner, leaseMs) {
      // The second half reads the table as it was before the first, so a row made meanwhile counts as busy.
      const { rows } = await sql.query<[string, string | null]>(
        `with claimed as (
           insert into vetro.claims as c (key, owner, expires_at)
           select key, $2, vetro.now() + $3 * interval '1 ms' from unnest($1::text[]) as key order by key
           on conflict (key) do update set owner = $2, fingerprint = null, expires_at = excluded.expires_at
           where c.owner = $2 or c.expires_at <= vetro.now()
           returning key
         )
         select key, null from claimed
         union all
         select key, fingerprint from vetro.claims where key = any($1) and fingerprint is not null and expires_at > vetro.now()`,
        [keys, owner, leaseMs],
        { arrays: true },
      );
      const found = new Map(rows);
      return keys.map((key): Claim => {
        const done = found.get(key);
        if (done === undefined) return 'busy';
        return done === null ? 'claimed' : { done };
      });
    },
    async complete(entries, keepMs) {
      await sql.query(
        `insert into vetro.claims (key, fingerprint, expires_at)
         select *, vetro.now() + $3 * interval '1 ms' from unnest($1::text[], $2::text[]) order by 1
         on conflict (key) do update set owner = null, fingerprint = excluded.fingerprint, expires_at = excluded.expires_at`,
        [entries.map(({ key }) => key), entries.map(({ fingerprint }) => fingerprint), keepMs],
      );
    },
    async release(keys, owner) {
      await sql.query(
        'delete from vetro.claims where key in (select key from vetro.claims where key = any($1) and owner = $2 order by key for update)',
        [keys, owner],
      );
    },
  };
}
