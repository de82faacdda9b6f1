import type { Dependency } from '../dependency.js';
import { checkOptions, NEEDED, OPTIONAL, only } from '../option-rules.js';
import type { Scope } from '../scope.js';
import type { Sql } from '../sql.js';

/** Finds values by id. The runtime merges the calls of many messages into one `load`. */
export interface Lookup<Id = unknown, Value = unknown> extends Dependency<void> {
  /** If it has any, list the lookup itself in its executor's `uses`. */
  readonly uses?: readonly Dependency[];
  /** An id that the map lacks is a miss. Misses are never cached. */
  load(ids: Id[], context: LoadContext): Promise<ReadonlyMap<Id, Value>>;
  /** Keeps hits for this long: in the worker's memory (at most `maxEntries`, 10,000 unless set), or in Redis. */
  readonly cache?: { readonly ttlMs: number; readonly maxEntries?: number; readonly in?: 'memory' | 'redis' };
}

/** What a lookup's `load` is given. */
export interface LoadContext extends Scope {
  readonly sql: Sql;
}

const OPTIONS = only<Omit<Lookup, 'name' | 'start' | 'stop'>>({
  uses: OPTIONAL.uses,
  load: NEEDED.call,
  cache: only<NonNullable<Lookup['cache']>>({
    ttlMs: OPTIONAL.atLeast(1).nonoptional('must be set'),
    maxEntries: OPTIONAL.whole(1),
    in: OPTIONAL.oneOf('memory', 'redis'),
  }).optional(),
});

/**
 * Declares a lookup, for an executor's `lookup(customers, id)`.
 *
 * @example
 * const names = lookup('names', {
 *   async load(ids: string[], { sql }) {
 *     const { rows } = await sql.query<{ id: string; name: string }>('select * from people where id = any($1)', [ids]);
 *     return new Map(rows.map((row) => [row.id, row.name]));
 *   },
 * });
 */
export function lookup<Id extends string | number | bigint, Value>(
  name: string,
  options: Omit<Lookup<Id, Value>, 'name' | 'start' | 'stop'>,
): Lookup<Id, Value> {
  checkOptions(`Lookup '${name}'`, OPTIONS, { ...options });
  return { name, ...options, start() {} };
}
