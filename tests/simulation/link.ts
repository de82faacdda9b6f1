import type { Delivery, Subscription, Transport } from '@vetro/transport';
import type { Broker } from './broker.js';
import type { Life } from './life.js';
import { simulatedPublisher } from './publisher.js';

/** One process's connection to the broker. */
export interface Link extends Transport {
  /** The deliveries that the process has returned unacknowledged by closing a subscription. */
  readonly returned: Delivery[];
  /** The broker gives the process up, and takes back what it holds. */
  drop(): void;
  rejoin(): void;
}

export interface LinkOptions {
  /** The most envelopes that a subscription holds. */
  readonly capacity: number;
  /** The share of publishes that are slow. */
  readonly slowness: number;
}

export function simulatedLink(broker: Broker, life: Life, { capacity, slowness }: LinkOptions): Link {
  const { world } = life;
  const consumers = new Set<{ join(): void; drop(): void }>();
  const returned: Delivery[] = [];
  return {
    ...broker.queues,
    ...simulatedPublisher(broker, life, slowness),
    returned,
    drop() {
      for (const consumer of consumers) consumer.drop();
    },
    rejoin() {
      for (const consumer of consumers) consumer.join();
    },
    subscribe(queue, { group }, receive) {
      const delivered: Delivery[] = [];
      const acknowledged: Delivery[] = [];
      const arriving: Delivery[][] = [];
      let inner: Subscription | undefined;
      let stopped = false;
      let arrivesAt = 0;
      const flush = (): void => {
        for (const delivery of acknowledged.splice(0)) {
          broker.unacknowledged.delete(delivery);
          delivery.ack();
        }
      };
      // An acknowledgement takes time too, and dies with its process.
      const delayed = (delivery: Delivery): Delivery =>
        Object.create(delivery, {
          ack: { value: () => acknowledged.push(delivery) === 1 && life.later(world.latencyMs(), flush) },
        });
      const leave = (): void => {
        void inner?.close();
        inner = undefined;
      };
      const consumer = {
        join() {
          if (stopped || life.dead) return;
          inner ??= broker.queues.subscribe(queue, { group, capacity }, (deliveries) => {
            for (const delivery of deliveries) broker.unacknowledged.set(delivery, queue);
            for (const { redelivered, body } of deliveries)
              if (redelivered) world.incidents.redeliveries.push(String(body));
            delivered.push(...deliveries);
            arrivesAt = Math.max(arrivesAt, world.now + world.latencyMs());
            // A socket keeps its order, also when a frozen process wakes and finds several batches.
            arriving.push(deliveries);
            life.later(arrivesAt - world.now, () => stopped || receive((arriving.shift() ?? []).map(delayed)));
          });
        },
        drop() {
          for (const delivery of delivered.splice(0)) broker.takeBack(delivery);
          leave();
        },
      };
      consumers.add(consumer);
      consumer.join();
      return {
        problem: undefined,
        setCapacity() {},
        async stop() {
          stopped = true;
          await inner?.stop();
        },
        async close() {
          stopped = true;
          if (life.dead) return;
          flush();
          returned.push(...delivered.splice(0).filter((delivery) => broker.unacknowledged.delete(delivery)));
          leave();
          consumers.delete(consumer);
        },
      };
    },
  };
}
