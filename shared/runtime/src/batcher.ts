/** Hands what has gathered to `work`, one batch at a time. So batches grow with load, and a lone item never waits. */
export class Batcher<Item> {
  private items: Item[] = [];
  private running: Promise<void> | undefined;

  constructor(
    private readonly defer: (callback: () => void) => void,
    /** Calls `take` when it is ready, to get all that has gathered by then. */
    private readonly work: (take: () => Item[]) => Promise<void>,
    private readonly onError: (error: unknown) => void,
  ) {}

  get size(): number {
    return this.items.length;
  }

  add(item: Item): void {
    this.items.push(item);
    this.running ??= this.run();
  }

  async drained(): Promise<void> {
    while (this.running) await this.running;
  }

  private async run(): Promise<void> {
    while (this.items.length > 0) {
      await new Promise<void>((resume) => this.defer(resume));
      await this.work(() => this.items.splice(0)).catch((error) => {
        this.items = [];
        this.onError(error);
      });
    }
    this.running = undefined;
  }
}
