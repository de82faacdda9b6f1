import { randomUUID } from 'node:crypto';
import { connect } from 'node:net';
import amqp from 'amqplib';
import kafkajs from 'kafkajs';

export interface Heard {
  readonly queue: string;
  readonly body: string;
  readonly key: string | undefined;
  readonly headers: Readonly<Record<string, string>>;
}

/** Either broker as a plain client sees it, with none of the product's code. */
export interface Outsider {
  create(queues: readonly string[]): Promise<void>;
  /** Bytes go as they are, anything else as JSON. */
  publish(queue: string, bodies: readonly unknown[]): Promise<void>;
  /** Messages ever written (Kafka) or still waiting (RabbitMQ). */
  count(queues: readonly string[]): Promise<number>;
  listen(queues: readonly string[], hear: (message: Heard) => void, from?: 'start' | 'now'): Promise<void>;
  /** Also deletes these queues. */
  close(queues: readonly string[]): Promise<void>;
}

const CHUNK = 1000;
const bytesOf = (body: unknown): Buffer => (Buffer.isBuffer(body) ? body : Buffer.from(JSON.stringify(body)));
const sum = (numbers: readonly number[]): number => numbers.reduce((a, b) => a + b, 0);
const textOf = (headers: object = {}): Record<string, string> =>
  Object.fromEntries(Object.entries(headers).map(([name, value]) => [name, String(value)]));

async function rabbitMq(url: string): Promise<Outsider> {
  const connection = await amqp.connect(url, { noDelay: true });
  const channel = await connection.createConfirmChannel();
  return {
    async create(queues) {
      for (const queue of queues) await channel.assertQueue(queue, { arguments: { 'x-queue-type': 'quorum' } });
    },
    async publish(queue, bodies) {
      for (let at = 0; at < bodies.length; at += CHUNK) {
        for (const body of bodies.slice(at, at + CHUNK))
          channel.sendToQueue(queue, bytesOf(body), { persistent: true });
        await channel.waitForConfirms();
      }
    },
    count: async (queues) =>
      sum(await Promise.all(queues.map(async (queue) => (await channel.checkQueue(queue)).messageCount))),
    async listen(queues, hear, from = 'start') {
      await channel.prefetch(CHUNK);
      for (const queue of queues) {
        if (from === 'now') await channel.purgeQueue(queue);
        await channel.consume(queue, (message) => {
          if (!message) return;
          channel.ack(message);
          hear({
            queue,
            body: message.content.toString(),
            key: undefined,
            headers: textOf(message.properties.headers),
          });
        });
      }
    },
    async close(queues) {
      await channel.close();
      const cleaner = await connection.createChannel();
      for (const queue of queues) await cleaner.deleteQueue(queue);
      await connection.close();
    },
  };
}

async function kafka(url: string, partitions: number): Promise<Outsider> {
  const client = new kafkajs.Kafka({
    brokers: url.replace('kafka://', '').split(','),
    logLevel: kafkajs.logLevel.NOTHING,
    socketFactory: ({ host, port, onConnect }) => connect({ host, port, noDelay: true }, onConnect),
  });
  const admin = client.admin();
  const producer = client.producer({ createPartitioner: kafkajs.Partitioners.DefaultPartitioner });
  const consumer = client.consumer({ groupId: `outsider-${randomUUID()}`, maxWaitTimeInMs: 200 });
  await Promise.all([admin.connect(), producer.connect()]);
  return {
    async create(queues) {
      await admin.createTopics({
        waitForLeaders: false,
        topics: queues.map((topic) => ({ topic, numPartitions: partitions })),
      });
    },
    async publish(topic, bodies) {
      for (let at = 0; at < bodies.length; at += CHUNK) {
        const messages = bodies
          .slice(at, at + CHUNK)
          .map((body) => ({ key: (body as { customerId?: string }).customerId ?? null, value: bytesOf(body) }));
        await producer.send({ topic, messages });
      }
    },
    count: async (queues) =>
      sum(
        (await Promise.all(queues.map((topic) => admin.fetchTopicOffsets(topic))))
          .flat()
          .map(({ high }) => Number(high)),
      ),
    async listen(topics, hear, from = 'start') {
      await consumer.connect();
      await consumer.subscribe({ topics: [...topics], fromBeginning: from === 'start' });
      await consumer.run({
        async eachBatch({ batch }) {
          for (const { value, key, headers } of batch.messages)
            hear({ queue: batch.topic, body: String(value), key: key?.toString(), headers: textOf(headers) });
        },
      });
    },
    async close(queues) {
      await Promise.all([consumer.disconnect(), producer.disconnect()]);
      await admin.deleteTopics({ topics: (await admin.listTopics()).filter((topic) => queues.includes(topic)) });
      await admin.disconnect();
    },
  };
}

export function openOutsider(url: string, partitions = 6): Promise<Outsider> {
  return url.startsWith('kafka:') ? kafka(url, partitions) : rabbitMq(url);
}
