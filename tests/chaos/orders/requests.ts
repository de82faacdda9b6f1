import type { Workload } from '../../fleet/workload.js';
import type { Sent } from '../broker.js';
import type { Dice } from '../dice.js';

/** Makes order requests, with repeats and bad orders among them. */
export class OrderRequests {
  /** The code that each bad order must be rejected with, by the name in its body. */
  readonly bad = new Map<string, string>();
  repeats = 0;
  private readonly good: Sent[] = [];

  constructor(
    readonly work: Workload,
    private readonly dice: Dice,
  ) {}

  generate(count: number): Sent[] {
    return this.work.orders(count).flatMap((order) => {
      const sent = { key: order.customerId, body: JSON.stringify(order) };
      this.good.push(sent);
      const roll = this.dice.between(1, 100);
      if (roll === 1) return [sent, this.spoil(order)];
      if (roll > 6) return [sent];
      this.repeats++;
      // Some repeats race their first copy, and some come long after it.
      return [sent, roll === 2 ? sent : (this.dice.pick(this.good) ?? sent)];
    });
  }

  private spoil(order: { customerId: string }): Sent {
    const orderId = `bad-${this.bad.size}`;
    const [code, body] = [
      ['unknown_customer', JSON.stringify({ ...order, orderId, customerId: 'nobody' })],
      ['invalid', JSON.stringify({ ...order, orderId, items: [] })],
      ['unreadable', `{"orderId":"${orderId}",`],
    ][this.bad.size % 3] as [string, string];
    this.bad.set(orderId, code);
    return { key: order.customerId, body };
  }
}
