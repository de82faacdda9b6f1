import { setTimeout as sleep } from 'node:timers/promises';
import type { Workload } from '../fleet/workload.js';
import type { Broker, Sent } from './broker.js';
import type { Dice } from './dice.js';

const TICK_MS = 100;
/** Orders a tick even when none is due, so that no fault meets an idle fleet. */
const TRICKLE = 3;
const CHUNK = 2000;

/** Sends orders, with repeats and bad ones among them, each until the broker has confirmed it. */
export class Traffic {
  /** The code that each bad order must be rejected with, by the name in its body. */
  readonly bad = new Map<string, string>();
  repeats = 0;
  paused = false;
  private readonly good: Sent[] = [];
  private readonly unconfirmed: Sent[] = [];
  private stopped = false;

  constructor(
    readonly work: Workload,
    private readonly dice: Dice,
  ) {}

  get isConfirmed(): boolean {
    return this.unconfirmed.length === 0;
  }

  /** Runs until `stop`. `due` is how many orders should have been made by now. */
  async run(broker: Broker, queue: string, due: () => number): Promise<void> {
    while (!this.stopped) {
      if (!this.paused) this.add(Math.max(TRICKLE, due() - this.good.length));
      const chunk = this.unconfirmed.slice(0, CHUNK);
      try {
        if (chunk.length > 0) await broker.publish(queue, chunk);
        this.unconfirmed.splice(0, chunk.length);
      } catch {
        // The broker may hold some of them. They go again, as a careful client's would.
      }
      await sleep(TICK_MS);
    }
  }

  stop(): void {
    this.stopped = true;
  }

  add(count: number): void {
    for (const order of this.work.orders(count)) {
      const sent = { key: order.customerId, body: JSON.stringify(order) };
      this.good.push(sent);
      this.unconfirmed.push(sent);
      const roll = this.dice.between(1, 100);
      if (roll === 1) this.spoil(order);
      else if (roll <= 6) {
        // Some race their first copy, and some come long after it.
        this.unconfirmed.push(roll === 2 ? sent : (this.dice.pick(this.good) ?? sent));
        this.repeats++;
      }
    }
  }

  private spoil(order: { customerId: string }): void {
    const orderId = `bad-${this.bad.size}`;
    const [code, body] = [
      ['unknown_customer', JSON.stringify({ ...order, orderId, customerId: 'nobody' })],
      ['invalid', JSON.stringify({ ...order, orderId, items: [] })],
      ['unreadable', `{"orderId":"${orderId}",`],
    ][this.bad.size % 3] as [string, string];
    this.bad.set(orderId, code);
    this.unconfirmed.push({ key: order.customerId, body });
  }
}
