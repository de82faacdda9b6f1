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

/** A body made ready ahead of time. Bytes go as they are, and anything else as JSON, keyed by its `customerId`. */
export class Encoded {
  readonly key: string | null;
  readonly value: Buffer;

  constructor(body: unknown) {
    this.key = (body as { customerId?: string }).customerId ?? null;
    this.value = Buffer.isBuffer(body) ? body : Buffer.from(JSON.stringify(body));
  }
}

/** Either broker as a plain client sees it, with none of the product's code. */
export interface Outsider {
  create(queues: readonly string[], singleConsumer?: boolean): Promise<void>;
  /** Encodes the bodies that are not `Encoded` yet. */
  publish(queue: string, bodies: readonly unknown[]): Promise<void>;
  /** Messages ever written (Kafka) or still waiting (RabbitMQ). */
  count(queues: readonly string[]): Promise<number>;
  /** Empties them on RabbitMQ, where a long queue weighs on the broker. Kafka keeps its records. */
  purge(queues: readonly string[]): Promise<void>;
  /** From `now`, it hears all that is published once this has resolved. */
  listen(queues: readonly string[], hear: (message: Heard) => void, from?: 'start' | 'now'): Promise<void>;
  /** Also deletes these queues. */
  close(queues: readonly string[]): Promise<void>;
}

const CHUNK = 1000;
const encoded = (body: unknown): Encoded => (body instanceof Encoded ? body : new Encoded(body));
const sum = (numbers: readonly number[]): number => numbers.reduce((a, b) => a + b, 0);
const textOf = (headers: object = {}): Record<string, string> =>
  Object.fromEntries(Object.entries(headers).map(([name, value]) => [name, String(value)]));

async function rabbitMq(url: string): Promise<Outsider> {
  const connection = await amqp.connect(url, { noDelay: true });
  const channel = await connection.createConfirmChannel();
  return {
    async create(queues, singleConsumer) {
      const kind = { 'x-queue-type': 'quorum', ...(singleConsumer && { 'x-single-active-consumer': true }) };
      for (const queue of queues) await channel.assertQueue(queue, { arguments: kind });
    },
    async publish(queue, bodies) {
      for (let at = 0; at < bodies.length; at += CHUNK) {
        for (const body of bodies.slice(at, at + CHUNK))
          channel.sendToQueue(queue, encoded(body).value, { persistent: true });
        await channel.waitForConfirms();
      }
    },
    count: async (queues) =>
      sum(await Promise.all(queues.map(async (queue) => (await channel.checkQueue(queue)).messageCount))),
    async purge(queues) {
      for (const queue of queues) await channel.purgeQueue(queue);
    },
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
      // A failed call has closed it already.
      await channel.close().catch(() => {});
      const cleaner = await connection.createChannel();
      for (const queue of queues) await cleaner.deleteQueue(queue);
      await connection.close();
    },
  };
}

/** kafkajs's own partitioner, which hashes slowly, asked once for each key. */
const rememberingPartitioner: kafkajs.ICustomPartitioner = () => {
  const partitioner = kafkajs.Partitioners.DefaultPartitioner();
  const known = new Map<string, number>();
  return (choice) => {
    if (choice.message.key === null) return partitioner(choice);
    const name = `${choice.partitionMetadata.length} ${choice.message.key}`;
    if (!known.has(name)) known.set(name, partitioner(choice));
    return known.get(name) as number;
  };
};

async function kafka(url: string, partitions: number): Promise<Outsider> {
  const client = new kafkajs.Kafka({
    brokers: url.replace('kafka://', '').split(','),
    logLevel: kafkajs.logLevel.NOTHING,
    socketFactory: ({ host, port, onConnect }) => connect({ host, port, noDelay: true }, onConnect),
  });
  const admin = client.admin();
  const producer = client.producer({ createPartitioner: rememberingPartitioner });
  const consumers: kafkajs.Consumer[] = [];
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
        await producer.send({ topic, messages: bodies.slice(at, at + CHUNK).map(encoded) });
      }
    },
    count: async (queues) =>
      sum(
        (await Promise.all(queues.map((topic) => admin.fetchTopicOffsets(topic))))
          .flat()
          .map(({ high }) => Number(high)),
      ),
    async purge() {},
    async listen(topics, hear, from = 'start') {
      const consumer = client.consumer({ groupId: `outsider-${randomUUID()}`, maxWaitTimeInMs: 200 });
      consumers.push(consumer);
      const fetched = new Promise((resolve) => consumer.on(consumer.events.FETCH, resolve));
      await consumer.connect();
      await consumer.subscribe({ topics: [...topics], fromBeginning: from === 'start' });
      await consumer.run({
        autoCommit: from === 'start',
        async eachBatch({ batch }) {
          for (const { value, key, headers } of batch.messages)
            hear({ queue: batch.topic, body: String(value), key: key?.toString(), headers: textOf(headers) });
        },
      });
      if (from === 'now') await fetched;
    },
    async close(queues) {
      await Promise.all([...consumers, producer].map((client) => client.disconnect()));
      await admin.deleteTopics({ topics: (await admin.listTopics()).filter((topic) => queues.includes(topic)) });
      await admin.disconnect();
    },
  };
}

export function openOutsider(url: string, partitions = 6): Promise<Outsider> {
  return url.startsWith('kafka:') ? kafka(url, partitions) : rabbitMq(url);
}
