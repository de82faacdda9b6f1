import { addressOf, type Log } from '@vetro/core';
import { Outages } from '../outages.js';
import type { Subscription, Transport } from '../transport.js';
import { Connection } from './connection.js';
import { Publisher } from './publisher.js';
import { Queues, type QueueType } from './queues.js';
import { subscribe } from './subscription.js';

/** The default `max_message_size` of RabbitMQ 4. That of 3 is larger. */
const MAX_BODY_BYTES = 16 * 1024 * 1024;

/** Durable queues on RabbitMQ, reached through the default exchange. It connects when first used. */
export function createRabbitMqTransport(
  url: string,
  options: { log: Log; queueType?: QueueType | undefined },
): Transport {
  const { log, queueType = 'quorum' } = options;
  const name = `RabbitMQ at ${addressOf(url)}`;
  // Two connections, as a resource alarm stops the broker reading from any that publishes, acknowledgements included.
  const consuming = new Connection(url, 'vetro consumer', log);
  const publishing = new Connection(url, 'vetro publisher', log);
  const queues = new Queues(consuming, queueType, log);
  const publisher = new Publisher(name, publishing, queues, log);
  const subscriptions = new Set<Subscription>();
  const outages = new Outages(name, (queue) => Promise.all([queues.check(queue), publisher.check()]));

  return {
    system: 'rabbitmq',
    async declare(specs) {
      for (const spec of specs) {
        queues.specs.set(spec.name, spec);
        queues.forget(spec.name);
      }
      const declared = specs.map((spec) =>
        queues
          .ensure(spec.name)
          .catch((error: unknown) => Promise.reject(outages.of(spec.name, error, `declare ${spec.name}`))),
      );
      await Promise.all(declared);
    },
    async publish(messages) {
      if (messages.length === 0) return;
      await publisher.publish(messages).catch((error: unknown) => {
        throw outages.ofPublish(messages, error);
      });
    },
    check: (queue) => outages.check(queue),
    subscribe(queue, { capacity }, receive) {
      const broker = { name, connection: consuming, queues, log };
      const subscription = subscribe(broker, { queue, capacity, stopped: false, receive });
      const { close } = subscription;
      subscription.close = () => close().finally(() => subscriptions.delete(subscription));
      subscriptions.add(subscription);
      return subscription;
    },
    shape: async (queue) => ({
      maxBodyBytes: publisher.maxBodyBytes ?? Math.max(queues.specs.get(queue)?.maxBodyBytes ?? 0, MAX_BODY_BYTES),
      partitionOf: () => 0,
    }),
    backlog: (queue) =>
      queues.countWaiting(queue).then(
        (messages) => ({ messages }),
        (error: unknown) => Promise.reject(outages.of(queue, error, `count ${queue}`)),
      ),
    async close() {
      await Promise.all(Array.from(subscriptions, (subscription) => subscription.close()));
      await Promise.all([consuming.close(), publishing.close()]);
    },
  };
}
