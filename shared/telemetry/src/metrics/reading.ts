const FRESH_MS = 1000;
const TIMEOUT_MS = 2000;

/** A figure that takes I/O to read. Scrapes share one read, and wait for it only so long. */
export class Reading<Value> {
  private latest: Promise<Value | undefined> | undefined;
  private freshUntil = 0;

  constructor(
    private readonly read: () => Value | Promise<Value>,
    private readonly onError: (error: unknown) => void,
  ) {}

  /** `undefined` where the read failed or is late. */
  get(): Promise<Value | undefined> {
    if (this.latest && performance.now() < this.freshUntil) return this.latest;
    // A read that hangs is not joined by more, each holding a connection.
    this.freshUntil = Number.POSITIVE_INFINITY;
    this.latest = new Promise((resolve) => {
      const timer = setTimeout(resolve, TIMEOUT_MS, undefined);
      const end = (value: Value | undefined): void => {
        clearTimeout(timer);
        resolve(value);
        this.latest = Promise.resolve(value);
        this.freshUntil = performance.now() + FRESH_MS;
      };
      Promise.resolve()
        .then(this.read)
        .then(end, (error) => {
          this.onError(error);
          end(undefined);
        });
    });
    return this.latest;
  }
}
