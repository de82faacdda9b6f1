import { setTimeout as sleep } from 'node:timers/promises';
import { Refusal } from './answer.js';

const BUSY = 'The gateway holds as much as it may. Try again shortly.';

export const stoppingRefusal = (): Refusal => new Refusal(503, 'stopping', 'The gateway is stopping');

/** One request's place among those in hand. */
export interface Ticket {
  /** Aborts when the request should wait no longer. */
  readonly signal: AbortSignal;
  giveUp(): void;
  /** Throws a `Refusal` where there is no room for these bytes. */
  reserve(bytes: number): void;
}

/** The requests in hand, bounded in number and in bytes. */
export class Pending {
  private readonly held = new Set<AbortController>();
  private bytes = 0;
  private isDraining = false;
  private onEmpty: (() => void) | undefined;

  constructor(private readonly limits: { readonly requests: number; readonly bytes: number }) {}

  async hold<Result>(work: (ticket: Ticket) => Promise<Result>): Promise<Result> {
    if (this.isDraining) throw stoppingRefusal();
    if (this.held.size >= this.limits.requests) throw new Refusal(503, 'busy', BUSY);
    const waiting = new AbortController();
    let own = 0;
    this.held.add(waiting);
    try {
      return await work({
        signal: waiting.signal,
        giveUp: () => waiting.abort(),
        reserve: (bytes) => {
          // A request that is alone always has room, so that the message limit is the only one on its size.
          if (this.bytes > own && this.bytes + bytes > this.limits.bytes) throw new Refusal(503, 'busy', BUSY);
          own += bytes;
          this.bytes += bytes;
        },
      });
    } finally {
      this.bytes -= own;
      this.held.delete(waiting);
      if (this.held.size === 0) this.onEmpty?.();
    }
  }

  /** Takes no more. Those in hand get `graceMs` to end by themselves, and then stop waiting. */
  async drain(graceMs: number): Promise<void> {
    this.isDraining = true;
    const empty = new Promise<void>((resolve) => {
      this.onEmpty = resolve;
    });
    if (this.held.size === 0) return;
    await Promise.race([empty, sleep(graceMs, undefined, { ref: false })]);
    for (const waiting of this.held) waiting.abort();
    await empty;
  }
}
