import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import kafkajs, { type Consumer } from 'kafkajs';
import { startKafka } from '../servers/src/kafka.js';
import type { Broker, Hear } from './broker.js';
import { KafkaAdmin } from './kafka-admin.js';
import { holdsWithin } from './within.js';

const ELECTION_MS = 90_000;

export async function privateKafka(nodes: number): Promise<Broker> {
  const server = await startKafka({ nodes, acls: true });
  const client = new kafkajs.Kafka({
    brokers: server.address.split(','),
    logLevel: kafkajs.logLevel.NOTHING,
    requestTimeout: 10_000,
    retry: { retries: 3, initialRetryTime: 50, maxRetryTime: 200 },
    socketFactory: ({ host, port, onConnect }) => connect({ host, port, noDelay: true }, onConnect),
  });
  const partitionOf = kafkajs.Partitioners.DefaultPartitioner();
  const unanswered = new Set<number>();
  const notePartition = (record: kafkajs.PartitionerArgs): number => {
    const partition = partitionOf(record);
    unanswered.add(partition);
    return partition;
  };
  // A kafkajs client can stay stuck on a node that has gone, so each is replaced after a failure.
  const newProducer = () => client.producer({ createPartitioner: () => notePartition, metadataMaxAge: 2000 });
  let producer = newProducer();
  let listener: { topics: readonly string[]; hear: Hear; consumer?: Consumer } | undefined;
  const heardUpTo = new Map<string, number>();

  const admin = new KafkaAdmin(client);
  const leaderOf = async (topic: string) => (await admin.firstPartitionOf(topic))?.leader;
  const isInSync = async (topic: string) => (await admin.partitionsOf(topic)).every(({ isr }) => isr.length === nodes);

  async function moveFirstPartition(topic: string, replicas: number[]): Promise<void> {
    async function isMoved(): Promise<boolean> {
      await admin.reassignFirstPartition(topic, replicas);
      return (await admin.firstPartitionOf(topic))?.isr.length === replicas.length;
    }
    if (!(await holdsWithin(ELECTION_MS, isMoved, 500))) throw new Error(`${topic} did not move to nodes ${replicas}`);
  }

  /** Topics keep what they get, so they are read once, after the faults. */
  async function read(topics: readonly string[], hear: Hear): Promise<Consumer> {
    const retry = { retries: 10, maxRetryTime: 1000 };
    const consumer = client.consumer({ groupId: `checker-${Date.now()}`, maxWaitTimeInMs: 200, retry });
    await consumer.connect();
    await consumer.subscribe({ topics: [...topics], fromBeginning: true });
    await consumer.run({
      autoCommit: false,
      async eachBatch({ batch }) {
        for (const { headers, value, timestamp } of batch.messages)
          hear({ queue: batch.topic, id: String(headers?.ce_id), body: String(value), atMs: Number(timestamp) });
        heardUpTo.set(`${batch.topic}/${batch.partition}`, Number(batch.lastOffset()) + 1);
      },
    });
    return consumer;
  }

  return {
    url: server.url,
    create: (topics) => admin.createTopics(topics, nodes),
    async publish(topic, sent) {
      try {
        await producer.connect();
        unanswered.clear();
        const messages = sent.map(({ key, body }) => ({ key, value: body }));
        for (const { partition } of await producer.send({ topic, acks: -1, messages })) unanswered.delete(partition);
        // kafkajs reports success without sending to a partition whose new leader has already answered for another.
        if (unanswered.size > 0) throw new Error(`Partitions ${[...unanswered]} were left out`);
      } catch (error) {
        producer.disconnect().catch(() => {});
        producer = newProducer();
        throw error;
      }
    },
    listen(topics, hear) {
      listener = { topics, hear };
    },
    async isHeardOut() {
      if (!listener) return true;
      listener.consumer ??= await read(listener.topics, listener.hear);
      for (const topic of listener.topics) {
        const ends = await admin.endOffsetsOf(topic);
        if (ends.some(({ partition, high }) => Number(high) > (heardUpTo.get(`${topic}/${partition}`) ?? 0)))
          return false;
      }
      return true;
    },
    deleteQueue: (topic) => admin.deleteTopic(topic),
    addPartition: (topic) => admin.addPartition(topic),
    async setWriteDenied(topic, on) {
      const isSet = () => admin.setWriteDenied(topic, on).then(() => true);
      if (!(await holdsWithin(ELECTION_MS, isSet, 500))) throw new Error(`The ACL of ${topic} could not be changed`);
    },
    async withoutLeader(topic, meanwhile) {
      const partition = await admin.firstPartitionOf(topic);
      const node = server.nodes[partition?.leader ?? -1];
      if (!partition || !node) throw new Error(`${topic} has no leader to stop`);
      try {
        await moveFirstPartition(topic, [partition.leader]);
        // A clean stop hands the node's other partitions over at once, so only this partition is left without a leader.
        await node.stop();
        if (!(await holdsWithin(ELECTION_MS, () => admin.lacksLeader(topic))))
          throw new Error(`${topic} kept a leader`);
        await meanwhile();
      } finally {
        await node.start();
        await moveFirstPartition(topic, partition.replicas);
        await holdsWithin(ELECTION_MS, () => isInSync(topic), 500);
      }
    },
    async killLeader(topic) {
      const leader = await leaderOf(topic);
      const node = server.nodes[leader ?? -1];
      if (!node) throw new Error(`${topic} has no leader`);
      await node.kill();
      const isReplaced = async (): Promise<boolean> => ![leader, -1, undefined].includes(await leaderOf(topic));
      const replaced = await holdsWithin(ELECTION_MS, isReplaced, 500);
      await node.start();
      await holdsWithin(ELECTION_MS, () => isInSync(topic), 500);
      if (!replaced) throw new Error(`No other node took over ${topic}`);
    },
    kill: server.kill,
    start: server.start,
    async remove() {
      await Promise.race([Promise.allSettled([producer.disconnect(), listener?.consumer?.disconnect()]), sleep(3000)]);
      await server.remove();
    },
  };
}
