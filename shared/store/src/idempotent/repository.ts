import { provided } from '@vetro/core';

/** The caller holds the claim; another owner does; or the work is done, for the request with this fingerprint. */
export type Claim = 'claimed' | 'busy' | { readonly done: string };

/**
 * Remembers, by key, who is working on something and what is done. Keys in one call are distinct.
 * Every method is safe to repeat, and throws an `Outage` while the server is down.
 */
export interface IdempotentRepository {
  /** Takes each key that is free, or already this owner's, for `leaseMs` from now. Answers in the keys' order. */
  claim(keys: readonly string[], owner: string, leaseMs: number): Promise<Claim[]>;
  /** Marks each key as done for `keepMs`, whoever holds it. */
  complete(entries: readonly { readonly key: string; readonly fingerprint: string }[], keepMs: number): Promise<void>;
  /** Frees those of the keys that this owner has claimed. */
  release(keys: readonly string[], owner: string): Promise<void>;
}

/** The worker's own: Redis if `REDIS_URL` is set, otherwise Postgres. */
export const IDEMPOTENT_REPOSITORY = provided<IdempotentRepository>('idempotent repository');
