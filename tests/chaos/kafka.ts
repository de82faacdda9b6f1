import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import kafkajs, { type Consumer, type PartitionMetadata } from 'kafkajs';
import { startKafka } from '../servers/src/kafka.js';
import type { Broker, Hear } from './broker.js';
import { holdsWithin } from './within.js';

const NODES = 3;
const ELECTION_MS = 90_000;

export async function privateKafka(): Promise<Broker> {
  const server = await startKafka({ nodes: NODES });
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

  async function administer<Result>(work: (admin: kafkajs.Admin) => Promise<Result>): Promise<Result> {
    const admin = client.admin();
    try {
      await admin.connect();
      return await work(admin);
    } finally {
      await admin.disconnect();
    }
  }

  const partitionsOf = (topic: string): Promise<PartitionMetadata[]> =>
    administer(async (admin) => (await admin.fetchTopicMetadata({ topics: [topic] })).topics[0]?.partitions ?? []);
  const leaderOf = async (topic: string) =>
    (await partitionsOf(topic)).find(({ partitionId }) => partitionId === 0)?.leader;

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
        const ends = await administer((admin) => admin.fetchTopicOffsets(topic));
        if (ends.some(({ partition, high }) => Number(high) > (heardUpTo.get(`${topic}/${partition}`) ?? 0)))
          return false;
      }
      return true;
    },
    async deleteQueue(topic) {
      await administer((admin) => admin.deleteTopics({ topics: [topic] }));
      // The controller answers first. Until a leader hears of it, it confirms records that it is about to delete.
      await sleep(2000);
    },
    async addPartition(topic) {
      const count = (await partitionsOf(topic)).length + 1;
      await administer((admin) => admin.createPartitions({ topicPartitions: [{ topic, count }] }));
    },
    async killLeader(topic) {
      const leader = await leaderOf(topic);
      const node = server.nodes[leader ?? -1];
      if (!node) throw new Error(`${topic} has no leader`);
      await node.kill();
      const isReplaced = async (): Promise<boolean> => ![leader, -1, undefined].includes(await leaderOf(topic));
      const replaced = await holdsWithin(ELECTION_MS, isReplaced, 500);
      await node.start();
      await holdsWithin(
        ELECTION_MS,
        async () => (await partitionsOf(topic)).every(({ isr }) => isr.length === NODES),
        500,
      );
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
