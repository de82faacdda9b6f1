import { Outage } from '@vetro/core';
import type { Delivery, MemoryTransport, Subscription, Transport } from '@vetro/transport';
import type { Scenario } from './scenario.js';
import type { Life } from './world.js';

/** One process's connection to the broker. */
export interface Link extends Transport {
  /** The broker gives the process up, and takes back what it holds. */
  drop(): void;
  rejoin(): void;
}

export function simulatedLink(broker: MemoryTransport, life: Life, { capacity, slowness }: Scenario): Link {
  const { world } = life;
  const consumers = new Set<{ join(): void; leave(): void }>();
  return {
    ...broker,
    drop() {
      for (const consumer of consumers) consumer.leave();
    },
    rejoin() {
      for (const consumer of consumers) consumer.join();
    },
    async publish(messages) {
      // One process's publish is held up, and another's overtakes it.
      if (world.chance(slowness)) {
        world.note(life.name, 'publish slowly');
        await new Promise<void>((resume) => life.later(world.below(120), resume));
      }
      await life.call('broker', 'publish', async () => {
        if (!world.chance(world.flakiness)) return broker.publish(messages);
        world.note(life.name, 'publish in part');
        await broker.publish(messages.slice(0, world.below(messages.length)));
        throw new Outage('the broker confirmed only some');
      });
    },
    subscribe(queue, { group }, receive) {
      const acknowledged: Delivery[] = [];
      let inner: Subscription | undefined;
      let stopped = false;
      let arrivesAt = 0;
      const flush = (): void => {
        for (const delivery of acknowledged.splice(0)) delivery.ack();
      };
      // An acknowledgement takes time too, and dies with its process.
      const delayed = (delivery: Delivery): Delivery =>
        new Proxy(delivery, {
          get: (_, name: keyof Delivery) =>
            name === 'ack'
              ? () => acknowledged.push(delivery) === 1 && life.later(world.latencyMs(), flush)
              : delivery[name],
        });
      const consumer = {
        join() {
          if (stopped || life.dead) return;
          inner ??= broker.subscribe(queue, { group, capacity }, (deliveries) => {
            arrivesAt = Math.max(arrivesAt, world.now + world.latencyMs());
            life.later(arrivesAt - world.now, () => stopped || receive(deliveries.map(delayed)));
          });
        },
        leave() {
          void inner?.close();
          inner = undefined;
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
          if (!life.dead) flush();
          consumer.leave();
          consumers.delete(consumer);
        },
      };
    },
  };
}
