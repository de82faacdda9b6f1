import { isOutage, isUsageError, Outage, reasonOf, withHealthCheck } from '@vetro/core';
import type { RedisConnection } from '../redis.js';
import type { Claim, IdempotentRepository } from './repository.js';

// An entry is its format's version, then `c` and an owner, or `d` and a fingerprint.
const CLAIM = '1c';
const DONE = '1d';

// Keys travel as one JSON argument: encoding thousands of arguments costs the client more than all else here.
// That rules out Redis Cluster, where a script must be told its keys.
const CLAIM_SCRIPT = `
  local taken = {}
  for at, key in ipairs(cjson.decode(ARGV[1])) do
    if not redis.call('set', key, ARGV[2], 'NX', 'PX', ARGV[3]) then
      local entry = redis.call('get', key)
      if entry == ARGV[2] then redis.call('pexpire', key, ARGV[3])
      else taken[#taken + 1] = at; taken[#taken + 1] = entry end
    end
  end
  return taken`;

const COMPLETE_SCRIPT = `
  local entries = cjson.decode(ARGV[1])
  for at = 1, #entries, 2 do redis.call('set', entries[at], entries[at + 1], 'PX', ARGV[2]) end`;

const RELEASE_SCRIPT = `
  for _, key in ipairs(cjson.decode(ARGV[1])) do
    if redis.call('get', key) == ARGV[2] then redis.call('del', key) end
  end`;

export function redisIdempotentRepository(redis: RedisConnection): IdempotentRepository {
  /** These scripts are Vetro's own, so whatever Redis refuses them for, such as a missing right, is no message's fault. */
  async function run(script: string, list: readonly string[], ...rest: (string | number)[]): Promise<unknown> {
    try {
      return await redis.command('eval', script, 0, JSON.stringify(list), ...rest);
    } catch (error) {
      if (isUsageError(error)) throw error;
      const outage = isOutage(error)
        ? error
        : new Outage(`Redis at ${redis.address} refused a command: ${reasonOf(error)}`);
      // It claims a key beside the real ones for a millisecond, which needs the same rights and free memory.
      const probe = JSON.stringify([`${list[0]}:health`]);
      const check = (): Promise<unknown> => redis.command('eval', CLAIM_SCRIPT, 0, probe, CLAIM, 1);
      throw withHealthCheck(outage, { subject: `${redis.address} claims`, isConfirmed: true, run: check });
    }
  }

  return {
    async claim(keys, owner, leaseMs) {
      const taken = (await run(CLAIM_SCRIPT, keys, CLAIM + owner, Math.ceil(leaseMs))) as (number | string)[];
      const claims = new Array<Claim>(keys.length).fill('claimed');
      for (let at = 0; at < taken.length; at += 2) {
        const entry = taken[at + 1] as string;
        claims[(taken[at] as number) - 1] = entry.startsWith(DONE) ? { done: entry.slice(DONE.length) } : 'busy';
      }
      return claims;
    },
    async complete(entries, keepMs) {
      const list: string[] = [];
      for (const { key, fingerprint } of entries) list.push(key, DONE + fingerprint);
      await run(COMPLETE_SCRIPT, list, Math.ceil(keepMs));
    },
    release: async (keys, owner) => void (await run(RELEASE_SCRIPT, keys, CLAIM + owner)),
  };
}
