const FRESH_MS = 1000;
const PATIENCE_MS = 2000;
/** How long a value stands in for a read that is late, and how long a read that hangs keeps others from starting. */
const STALE_MS = 30_000;

/** A figure that takes I/O to read. Scrapes share one read, and wait for it only so long. */
export class Reading<Value> {
  private value: Value | undefined;
  private readAt = 0;
  private nextReadAt = 0;
  private waiting: Promise<void> | undefined;

  constructor(
    private readonly read: () => Value | Promise<Value>,
    private readonly onError: (error: unknown) => void,
  ) {}

  /** `undefined` where the latest read failed, or none has ended lately. */
  async get(): Promise<Value | undefined> {
    if (performance.now() >= this.nextReadAt) {
      this.nextReadAt = performance.now() + STALE_MS;
      this.waiting = new Promise((resolve) => {
        const timer = setTimeout(resolve, PATIENCE_MS);
        void this.refresh()
          .then(resolve)
          .finally(() => clearTimeout(timer));
      });
    }
    await this.waiting;
    return performance.now() - this.readAt < STALE_MS ? this.value : undefined;
  }

  private async refresh(): Promise<void> {
    try {
      this.value = await this.read();
    } catch (error) {
      this.value = undefined;
      this.onError(error);
    }
    this.readAt = performance.now();
    this.nextReadAt = this.readAt + FRESH_MS;
  }
}
