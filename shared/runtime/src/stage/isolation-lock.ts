/**
 * Keeps a possible poison message apart from every other redelivered message of its flow in this process. They all die
 * together, so a crash could otherwise count against an innocent message from another stage or queue.
 */
export class IsolationLock {
  private running = 0;
  private last: Promise<unknown> = Promise.resolve();
  private onEmpty: (() => void) | undefined;

  /** Does the work once all earlier work is done. Redelivered messages are let into a stage only from here. */
  exclusively(work: () => unknown): Promise<unknown> {
    const done = this.last.then(work);
    this.last = done.catch(() => {});
    return done;
  }

  enter(): void {
    this.running++;
  }

  leave(): void {
    if (--this.running === 0) this.onEmpty?.();
  }

  /** Resolves when no redelivered message is running. Only the holder of the lock may call it. */
  async empty(): Promise<void> {
    if (this.running === 0) return;
    await new Promise<void>((resolve) => {
      this.onEmpty = resolve;
    });
  }
}
