import type { Sql } from '@vetro/core';

/**
 * Marks statements as Vetro's own. Their text values may hold any character whatever the database's encoding, and a
 * failure that no message can have caused, such as a lock timeout or a missing right, is thrown as an `Outage`.
 */
export function internalSql(sql: Sql): Sql {
  return { query: (text, values, options) => sql.query(text, values, { ...options, isInternal: true }) };
}
