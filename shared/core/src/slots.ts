interface Waiter {
  enter(): void;
  fail(error: unknown): void;
}

/** A semaphore. It lets a bounded number of holders in at once, in the order that they came. */
export class Slots {
  private readonly waiters = new Set<Waiter>();

  constructor(private free: number) {}

  get waiting(): number {
    return this.waiters.size;
  }

  /** Returns a promise only if it has to wait. Each call that succeeds must be followed by `release`. */
  take(signal?: AbortSignal): Promise<void> | undefined {
    signal?.throwIfAborted();
    if (this.free > 0) return void this.free--;
    return new Promise((resolve, reject) => {
      const leave = (): void => {
        this.waiters.delete(waiter);
        signal?.removeEventListener('abort', abort);
      };
      const abort = (): void => waiter.fail(signal?.reason);
      const waiter: Waiter = {
        enter() {
          leave();
          resolve();
        },
        fail(error) {
          leave();
          reject(error);
        },
      };
      this.waiters.add(waiter);
      signal?.addEventListener('abort', abort);
    });
  }

  release(): void {
    const [next] = this.waiters;
    if (next) next.enter();
    else this.free++;
  }

  failWaiters(error: unknown): void {
    for (const waiter of this.waiters) waiter.fail(error);
  }

  async hold<Result>(signal: AbortSignal, work: () => Promise<Result>): Promise<Result> {
    await this.take(signal);
    try {
      return await work();
    } finally {
      this.release();
    }
  }
}
