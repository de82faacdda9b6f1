import { Outages } from '../outages.js';
import type { Transport } from '../transport.js';
import { checkTopic } from './check.js';
import { Cluster } from './cluster/cluster.js';
import { maxBodyBytesOf, type TopicDefaults, Topics } from './cluster/topics.js';
import { backlogOf } from './consumer/backlog.js';
import { Dispatcher } from './consumer/dispatcher.js';
import { KafkaSubscription } from './consumer/subscription.js';
import { partitionOf } from './producer/partitioner.js';
import { Producer } from './producer/producer.js';
import { parseKafkaUrl } from './url.js';

/** Queues as Kafka topics. It connects when first used. A wrong URL is a `UsageError`. */
export function createKafkaTransport(url: string, options: TopicDefaults): Transport {
  const cluster = new Cluster(parseKafkaUrl(url));
  const topics = new Topics(cluster, options);
  const producer = new Producer(cluster, topics);
  const subscriptions = new Set<KafkaSubscription>();
  const outages = new Outages(cluster.name, (queue) => checkTopic(cluster, topics, queue, producer.writesTo(queue)));
  const failedTo =
    (verb: string, queue: string) =>
    (error: unknown): never => {
      throw outages.of(queue, error, `${verb} ${queue}`);
    };

  return {
    system: 'kafka',
    async declare(queues) {
      await Promise.all(queues.map((queue) => topics.declare(queue).catch(failedTo('declare', queue.name))));
    },
    publish: (messages) =>
      producer.publish(messages).catch((error: unknown) => Promise.reject(outages.ofPublish(messages, error))),
    check: (queue) => outages.check(queue),

    subscribe(topic, { group, capacity }, receive) {
      const log = options.log.child({ topic, group });
      const source = { topic, cluster, topics, log, dispatcher: new Dispatcher(topic, capacity, receive, log) };
      const subscription = new KafkaSubscription(source, group, () => subscriptions.delete(subscription));
      subscriptions.add(subscription);
      return subscription;
    },

    async shape(queue) {
      const topic = topics.cached(queue) ?? (await topics.load(queue).catch(failedTo('look up', queue)));
      return {
        maxBodyBytes: maxBodyBytesOf(topic),
        // By the count that `publish` would use now, even if this shape was kept while partitions were added.
        partitionOf: (key) => partitionOf(key, (topics.cached(queue) ?? topic).leaders.length),
      };
    },

    backlog: async (queue, group) => ({
      messages: await backlogOf(cluster, topics, queue, group).catch(failedTo('count', queue)),
    }),

    async close() {
      await Promise.all([...subscriptions].map((subscription) => subscription.close()));
      producer.close();
      cluster.close();
    },
  };
}
