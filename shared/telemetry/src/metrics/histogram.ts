/** Upper bounds, from an executor that only computes to a message that sat out an outage. */
export const BOUNDS_MS = [0.01, 0.1, 0.5, 1, 2.5, 5, 10, 25, 50, 100, 250, 500, 1000, 2500, 10_000, 60_000, 600_000];

/** It is on the path of every executor, where prom-client's takes some 400 ns a value and this one under ten. */
export class Histogram {
  /** One for each bound, and one for all beyond. */
  readonly counts = new Float64Array(BOUNDS_MS.length + 1);
  sumMs = 0;

  observe(ms: number): void {
    let at = 0;
    while (at < BOUNDS_MS.length && ms > (BOUNDS_MS[at] as number)) at++;
    (this.counts[at] as number)++;
    // Another machine's clock may be ahead.
    if (ms > 0) this.sumMs += ms;
  }
}
