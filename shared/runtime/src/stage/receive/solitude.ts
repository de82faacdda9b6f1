/**
 * Keeps a message that runs alone apart from every other suspect of its flow in this process. They share one fate,
 * so a crash could otherwise count against a bystander from another stage or queue.
 */
export class Solitude {
  private atLarge = 0;
  private last: Promise<unknown> = Promise.resolve();
  private onEmpty: (() => void) | undefined;

  /** Does the work once all that was asked for before it is done. Suspects are let go only from here. */
  inTurn(work: () => unknown): Promise<unknown> {
    const done = this.last.then(work);
    this.last = done.catch(() => {});
    return done;
  }

  enter(): void {
    this.atLarge++;
  }

  leave(): void {
    if (--this.atLarge === 0) this.onEmpty?.();
  }

  /** For the caller whose turn it is. */
  async empty(): Promise<void> {
    if (this.atLarge === 0) return;
    await new Promise<void>((resolve) => {
      this.onEmpty = resolve;
    });
  }
}
