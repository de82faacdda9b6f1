import type { IdempotentRepository } from '@vetro/store';
import type { Life } from './life.js';

export type Entries = Map<string, { owner?: string; done?: string; expiresAt: number }>;

/** One process's connection to the simulated Redis. */
export function simulatedRepository(entries: Entries, life: Life): IdempotentRepository {
  const { world } = life;
  // As on one connection, commands run in the order that they were sent.
  let last: Promise<unknown> = Promise.resolve();
  const call = <Result>(what: string, apply: () => Result): Promise<Result> => {
    const answer = last.then(() => life.call('repository', what, apply));
    last = answer.catch(() => {});
    return answer;
  };
  return {
    claim: (keys, owner, leaseMs) =>
      call('claim', () =>
        keys.map((key) => {
          const entry = entries.get(key);
          if (entry && entry.expiresAt > world.now && entry.owner !== owner)
            return entry.done === undefined ? 'busy' : { done: entry.done };
          entries.set(key, { owner, expiresAt: world.now + leaseMs });
          return 'claimed';
        }),
      ),
    complete: (done, keepMs) =>
      call('complete', () => {
        for (const { key, fingerprint } of done) entries.set(key, { done: fingerprint, expiresAt: world.now + keepMs });
      }),
    release: (keys, owner) =>
      call('release', () => {
        for (const key of keys) if (entries.get(key)?.owner === owner) entries.delete(key);
      }),
  };
}
