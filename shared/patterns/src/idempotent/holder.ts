import { randomUUID } from 'node:crypto';
import { ChurningMap, type Clock, type Defer, type Log, reasonOf } from '@vetro/core';
import type { Claim, IdempotentRepository } from '@vetro/store';
import { IDEMPOTENT_LOGS } from './logs.js';

/** How long the ids of a dead worker stay claimed. */
const LEASE_MS = 5000;
const RENEWALS_A_LEASE = 4;

/** One try of one message has the id. `freed` resolves when that is over. */
interface Hold {
  readonly by: object;
  readonly freed: Promise<void>;
  readonly free: () => void;
  claimed: boolean;
}

/** Makes one call for all that is asked in one turn of the event loop. */
function merged<Item, Answer>(defer: Defer, call: (items: Item[]) => Promise<Answer>): (item: Item) => Promise<Answer> {
  let round: { items: Item[]; answer: Promise<Answer> } | undefined;
  return (item) => {
    if (!round) {
      const items: Item[] = [];
      const answer = new Promise<void>((resume) => defer(resume)).then(() => {
        round = undefined;
        return call(items);
      });
      round = { items, answer };
    }
    round.items.push(item);
    return round.answer;
  };
}

/** One worker's claims for one idempotent consumer. It batches the repository's calls and renews the leases. */
export class Holder {
  private readonly owner = randomUUID();
  private readonly holds = new ChurningMap<string, Hold>();
  private cancelRenewal: (() => void) | undefined;
  private isStopped = false;

  constructor(
    private readonly repository: IdempotentRepository,
    private readonly setting: { readonly eager: boolean; readonly ttlMs: number },
    private readonly clock: Clock,
    private readonly log: Log,
    private readonly defer: Defer,
  ) {}

  /** The try in this worker that has the id. The repository cannot tell those apart, as they share an owner. */
  holdOn(key: string): Pick<Hold, 'by' | 'freed'> | undefined {
    return this.holds.get(key);
  }

  /** When not eager it only looks, by a claim that ends at once. `through` takes the repository's place. */
  async claim(key: string, by: object, through?: IdempotentRepository): Promise<Claim> {
    const hold = this.setting.eager ? this.hold(key, by) : undefined;
    try {
      const claim = (await (through ? this.claimAll([key], through) : this.claimSoon(key))).get(key) as Claim;
      if (hold) hold.claimed = claim === 'claimed';
      if (claim === 'busy') this.forget(key);
      else if (hold) this.planRenewal();
      return claim;
    } catch (error) {
      this.forget(key);
      throw error;
    }
  }

  /** Records the id. If that fails, the claim runs out and the id can pass again. */
  async complete(key: string, fingerprint: string): Promise<void> {
    const hold = this.holds.get(key);
    await this.completeSoon({ key, fingerprint }).catch(this.leave);
    if (this.holds.get(key) === hold) this.forget(key);
  }

  release(key: string): void {
    const claimed = this.holds.get(key)?.claimed;
    this.forget(key);
    if (claimed) this.releaseSoon(key).catch(this.leave);
  }

  stop(): void {
    this.isStopped = true;
    this.cancelRenewal?.();
  }

  private readonly later: Defer = (callback) => this.defer(callback);

  private readonly claimSoon = merged(this.later, (keys: string[]) =>
    this.claimAll([...new Set(keys)], this.repository),
  );

  private readonly completeSoon = merged(this.later, (entries: { key: string; fingerprint: string }[]) =>
    this.repository.complete([...new Map(entries.map((entry) => [entry.key, entry])).values()], this.setting.ttlMs),
  );

  private readonly releaseSoon = merged(this.later, async (keys: string[]) => {
    const free = [...new Set(keys)].filter((key) => !this.holds.has(key));
    if (free.length > 0) await this.repository.release(free, this.owner);
  });

  private async claimAll(keys: string[], repository: IdempotentRepository): Promise<Map<string, Claim | undefined>> {
    const claims = await repository.claim(keys, this.owner, this.setting.eager ? LEASE_MS : 1);
    return new Map(keys.map((key, at) => [key, claims[at]]));
  }

  private hold(key: string, by: object): Hold {
    let free!: () => void;
    const freed = new Promise<void>((resolve) => {
      free = resolve;
    });
    const hold = { by, freed, free, claimed: false };
    this.holds.set(key, hold);
    return hold;
  }

  private forget(key: string): void {
    this.holds.get(key)?.free();
    this.holds.delete(key);
  }

  private planRenewal(): void {
    // A claim that was on its way at the stop has nobody to release it, so it must be left to expire.
    if (this.isStopped) return;
    this.cancelRenewal ??= this.clock.after(LEASE_MS / RENEWALS_A_LEASE, () => {
      this.cancelRenewal = undefined;
      const keys = [...this.holds].flatMap(([key, { claimed }]) => (claimed ? key : []));
      if (keys.length > 0) this.repository.claim(keys, this.owner, LEASE_MS).catch(this.leave);
      if (this.holds.size > 0) this.planRenewal();
    });
  }

  private readonly leave = (error: unknown): void =>
    this.log.coded(IDEMPOTENT_LOGS.idLeft, { reason: reasonOf(error) });
}
