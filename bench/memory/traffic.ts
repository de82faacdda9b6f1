import { Pool } from 'undici';
import type { Deployment } from '../../tests/fleet/deployment.js';
import type { OrderRequest, Workload } from '../../tests/fleet/workload.js';
import { postOrder } from '../rig/post.js';
import { onSchedule } from '../rig/schedule.js';

/** Of so many messages one is a rejection and one a repeat. It shares no factor with the ways in, so all get some. */
const CYCLE = 49;
const WAYS = ['queue', 'wait', 'queue', 'async'] as const;
/** With more sends than this unanswered the schedule slips, so a fleet that falls behind cannot fill this process. */
const MOST_PENDING = 1000;

/** Orders at a steady rate, half by the queue and half by the gateway. It keeps none of them. */
export class Traffic {
  accepted = 0;
  rejected = 0;
  private last: OrderRequest | undefined;

  constructor(
    private readonly work: Workload,
    private readonly deployment: Deployment,
    private readonly gatewayUrl: string,
  ) {}

  async run(perSecond: number, seconds: number): Promise<void> {
    const { outsider, queue } = this.deployment;
    const pool = new Pool(this.gatewayUrl);
    const pending = new Set<Promise<void>>();
    // A send that fails stays in the set, and ends the run as an unhandled rejection.
    const track = (send: Promise<void>): void => {
      pending.add(send);
      void send.then(() => pending.delete(send));
    };

    async function post(order: OrderRequest, waits: boolean, outcomes: readonly number[]): Promise<void> {
      const { status, body } = await postOrder(pool, order, waits);
      if (status !== 202 && !(waits && outcomes.includes(status)))
        throw new Error(`${order.orderId} was answered ${status} ${body}`);
    }

    await onSchedule(Math.ceil(perSecond * seconds), perSecond, async (from, to) => {
      const queued: OrderRequest[] = [];
      for (let number = from; number < to; number++) {
        const [order, outcomes] = this.next(number);
        const way = WAYS[number % WAYS.length];
        if (way === 'queue') queued.push(order);
        else track(post(order, way === 'wait', outcomes));
        if (pending.size > MOST_PENDING) await Promise.race(pending);
      }
      if (queued.length > 0) track(outsider.publish(queue('incoming'), queued));
    });
    await Promise.all(pending);
    await pool.close();
  }

  /** With the statuses that a caller who waits may get. A repeat can overtake its original. */
  private next(number: number): [OrderRequest, number[]] {
    const { last } = this;
    if (last && number % CYCLE === 0) return [last, [200, 201]];
    if (last && number % CYCLE === 20) {
      const flaw = this.rejected++ % 2 === 0 ? { customerId: `nobody-${number}` } : { items: [] };
      return [{ ...last, ...flaw, orderId: `bad-${number}` }, [422]];
    }
    this.accepted++;
    this.last = this.work.orders(1)[0] as OrderRequest;
    return [this.last, [200, 201]];
  }
}
