import { type Clock, isOutage } from '@vetro/core';
import { LRUCache } from 'lru-cache';

const MOST_ENTRIES = 2000;
/** A flood of records with one unknown id must not become a flood of calls, but the id may be registered later. */
const FAILURE_MS = 2000;

interface Entry<Value> {
  /** The promise stays here if it fails. */
  result: Value | Promise<Value>;
  expiresAt?: number;
}

/** Loads each value once. Callers share a load that is under way, and afterwards get the value with no promise. */
export class LoadCache<Key extends string | number, Value extends object> {
  private readonly entries = new LRUCache<Key, Entry<Value>>({ max: MOST_ENTRIES });

  /** After `refreshMs` a value is loaded again in the background. It stays in use meanwhile, and if that load fails. */
  constructor(
    private readonly clock: Clock,
    private readonly load: (key: Key) => Promise<Value>,
    private readonly refreshMs?: number,
  ) {}

  get(key: Key): Value | Promise<Value> {
    const entry = this.entries.get(key);
    if (!entry) return this.loadFirst(key);
    if (entry.expiresAt === undefined || this.clock.now() < entry.expiresAt) return entry.result;
    if (entry.result instanceof Promise) return this.loadFirst(key);
    this.refresh(key, entry);
    return entry.result;
  }

  private loadFirst(key: Key): Promise<Value> {
    const loading = this.load(key);
    const entry: Entry<Value> = { result: loading };
    this.entries.set(key, entry);
    loading.then(
      (value) => this.keep(entry, value),
      (error) => {
        if (isOutage(error)) this.entries.delete(key);
        else entry.expiresAt = this.clock.now() + FAILURE_MS;
      },
    );
    return loading;
  }

  private refresh(key: Key, entry: Entry<Value>): void {
    entry.expiresAt = Number.POSITIVE_INFINITY;
    this.load(key).then(
      (value) => this.keep(entry, value),
      () => this.keep(entry, entry.result as Value),
    );
  }

  private keep(entry: Entry<Value>, value: Value): void {
    entry.result = value;
    if (this.refreshMs !== undefined) entry.expiresAt = this.clock.now() + this.refreshMs;
  }
}
