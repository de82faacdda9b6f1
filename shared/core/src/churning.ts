// V8 links each table that a Map or a Set outgrows or tidies to the one that replaces it. Once one of them has reached
// the old generation, the chain keeps whatever passes through alive until a full collection. A copy starts a new chain.

/** Few enough deletions that a chain ends young, and enough to pay for the copy. */
const isDue = (deletions: number, size: number): boolean => deletions > size + 8;

/** A long-lived Map that messages pass through. Do not add to it while iterating. */
export class ChurningMap<Key, Value> {
  private entries = new Map<Key, Value>();
  private deletions = 0;

  get size(): number {
    return this.entries.size;
  }

  has(key: Key): boolean {
    return this.entries.has(key);
  }

  get(key: Key): Value | undefined {
    return this.entries.get(key);
  }

  set(key: Key, value: Value): void {
    if (isDue(this.deletions, this.entries.size)) {
      this.entries = new Map(this.entries);
      this.deletions = 0;
    }
    this.entries.set(key, value);
  }

  delete(key: Key): boolean {
    this.deletions++;
    return this.entries.delete(key);
  }

  keys(): IterableIterator<Key> {
    return this.entries.keys();
  }

  [Symbol.iterator](): IterableIterator<[Key, Value]> {
    return this.entries.entries();
  }
}

/** A long-lived Set that messages pass through. Do not add to it while iterating. */
export class ChurningSet<Item> {
  private items = new Set<Item>();
  private deletions = 0;

  get size(): number {
    return this.items.size;
  }

  get oldest(): Item | undefined {
    return this.items.values().next().value;
  }

  has(item: Item): boolean {
    return this.items.has(item);
  }

  add(item: Item): void {
    if (isDue(this.deletions, this.items.size)) {
      this.items = new Set(this.items);
      this.deletions = 0;
    }
    this.items.add(item);
  }

  delete(item: Item): boolean {
    this.deletions++;
    return this.items.delete(item);
  }

  [Symbol.iterator](): IterableIterator<Item> {
    return this.items.values();
  }
}
