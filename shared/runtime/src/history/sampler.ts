const WINDOW_MS = 10_000;

/** FNV-1a, stirred so that ids which differ only at the end spread over the high bits too. */
function hashOf(id: string): number {
  let hash = 0x811c9dc5;
  for (let at = 0; at < id.length; at++) hash = Math.imul(hash ^ id.charCodeAt(at), 0x01000193);
  hash = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b);
  hash = Math.imul(hash ^ (hash >>> 13), 0xc2b2ae35);
  return (hash ^ (hash >>> 16)) >>> 0;
}

/**
 * Keeps every id while there are at most `perSecond`, and beyond that one in 2, 4, 8... by its hash. Stages under a
 * like load keep the same ids without a word between them, and a busier stage keeps a subset of a quieter one's.
 */
export class Sampler {
  private readonly budget: number;
  private windowEnd = 0;
  private seen = 0;
  private oneIn = 1;

  constructor(perSecond: number) {
    this.budget = (perSecond * WINDOW_MS) / 1000;
  }

  keeps(id: string, now: number): boolean {
    if (now >= this.windowEnd) {
      const lately = now < this.windowEnd + WINDOW_MS ? this.seen : 0;
      this.oneIn = 2 ** Math.ceil(Math.log2(Math.max(lately / this.budget, 1)));
      this.seen = 0;
      this.windowEnd = now - (now % WINDOW_MS) + WINDOW_MS;
    }
    if (++this.seen > this.budget * this.oneIn) this.oneIn *= 2;
    return this.oneIn === 1 || hashOf(id) * this.oneIn < 2 ** 32;
  }
}
