import { createMemoryTransport, type Delivery, type Outgoing } from '@vetro/transport';
import type { World } from './world.js';

/** The simulated broker: queues in memory, and the ways in which they turn publishers away. */
export class Broker {
  readonly queues = createMemoryTransport();
  /** Queues that take nothing for now, as when they are full. A queue is listed once for each reason. */
  readonly blocked: string[] = [];
  /** Chooses the messages that the broker refuses for good. */
  refuses: (message: Outgoing) => boolean = () => false;
  /** The deliveries whose acknowledgement has not arrived, each with its queue. */
  readonly unacknowledged = new Map<Delivery, string>();

  constructor(private readonly world: World) {}

  /** Takes back every unacknowledged delivery of one queue, or of all, as a rebalance or a restart does. */
  revoke(queue?: string): void {
    for (const [delivery, from] of this.unacknowledged) if (!queue || from === queue) this.takeBack(delivery);
    this.queues.revoke(queue);
  }

  /** Records that a fault makes the delivery come again. */
  takeBack(delivery: Delivery): void {
    if (this.unacknowledged.delete(delivery)) this.world.incidents.copies.push(String(delivery.body));
  }
}
