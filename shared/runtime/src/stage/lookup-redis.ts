import { decodeValue, encodeValue, type Lookup } from '@vetro/core';
import type { RedisConnection } from '@vetro/store';

const SET_ALL = `for at, key in ipairs(KEYS) do redis.call('set', key, ARGV[at + 1], 'PX', ARGV[1]) end`;

/** A lookup's load behind a cache that all workers share. While Redis is down, every id is simply loaded. */
export function throughRedis(source: Lookup, ttlMs: number, redis: RedisConnection): Lookup['load'] {
  return async (ids, context) => {
    const keyOf = (id: unknown): string => `${context.flow}/lookup/1/${source.name}/${encodeValue(id)}`;
    const startedAt = context.clock.now();
    const cached = (await redis.command('mget', ...ids.map(keyOf)).catch(() => [])) as (string | null)[];
    const found = new Map<unknown, unknown>();
    const missing = ids.filter((id, at) => !(cached[at] && found.set(id, decodeValue(cached[at]))));
    if (missing.length === 0) return found;

    const loaded = await source.load(missing, context);
    const hits = missing.filter((id) => loaded.get(id) !== undefined);
    for (const id of hits) found.set(id, loaded.get(id));
    const leftMs = Math.floor(startedAt + ttlMs - context.clock.now());
    if (hits.length > 0 && leftMs > 0) {
      const values = hits.map((id) => encodeValue(loaded.get(id)));
      await redis.command('eval', SET_ALL, hits.length, ...hits.map(keyOf), leftMs, ...values).catch(() => {});
    }
    return found;
  };
}
