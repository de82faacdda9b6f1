const REMEMBERED = 2 ** 16;

/** The sizes of the packs that a worker has lately sent. A broker counts only packs, and its backlog is the latest. */
export class PackSizes {
  private sizes: Uint8Array | undefined;
  private count = 0;
  private summary: number[] | undefined;

  add(envelopes: number): void {
    this.sizes ??= new Uint8Array(REMEMBERED);
    this.sizes[this.count++ % REMEMBERED] = envelopes;
    this.summary = undefined;
  }

  /** The envelopes in the latest 1, 2, 4, ... packs. The last total is scaled up if there were fewer. */
  totals(): number[] {
    if (this.summary) return this.summary;
    const known = Math.min(this.count, REMEMBERED);
    const totals: number[] = [];
    for (let packs = 1, total = 0; packs <= known; packs++) {
      total += this.sizes?.[(this.count - packs) % REMEMBERED] ?? 0;
      const step = 2 ** totals.length;
      if (packs === step || packs === known) totals.push(Math.round((total * step) / packs));
    }
    this.summary = totals;
    return totals;
  }
}

/** Estimates the envelopes in a worker's latest packs, from its `totals`. */
export function envelopesIn(packs: number, totals: readonly number[]): number {
  const above = totals.findIndex((_, step) => 2 ** step >= packs);
  const step = above < 0 ? totals.length - 1 : above;
  const [upper = 0, lower] = [totals[step], totals[step - 1]];
  if (above < 0 || lower === undefined) return (upper * packs) / 2 ** step;
  return lower + (upper - lower) * (packs / 2 ** (step - 1) - 1);
}
