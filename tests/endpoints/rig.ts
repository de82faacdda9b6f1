import { silentLog } from '@vetro/core';
import { replayFailures } from '@vetro/runtime';
import { listFailures, openDatabase } from '@vetro/store';
import { createDatabase, eventually, uniquePrefix } from '@vetro/test-servers';
import { type ConsumeMessage, connect } from 'amqplib';
import kafkajs, { type Message } from 'kafkajs';
import { type AnyFlow, start } from 'vetro';
import { onTestFinished } from 'vitest';

/** A deployment whose own queues are in Postgres, and plain clients of both brokers. It is removed when the test ends. */
export async function rig(urls: { kafka: string; rabbitmq: string }) {
  const prefix = uniquePrefix();
  const made = await createDatabase();
  const database = await openDatabase(made.url, { log: silentLog });
  const kafka = new kafkajs.Kafka({ brokers: [new URL(urls.kafka).host], logLevel: kafkajs.logLevel.NOTHING });
  const [admin, producer] = [
    kafka.admin(),
    kafka.producer({ createPartitioner: kafkajs.Partitioners.DefaultPartitioner }),
  ];
  const rabbit = await connect(urls.rabbitmq);
  const channel = await rabbit.createConfirmChannel();
  await Promise.all([admin.connect(), producer.connect()]);
  const undos: (() => Promise<unknown>)[] = [];
  onTestFinished(async () => {
    for (const undo of undos.reverse()) await undo();
    await Promise.all([admin.disconnect(), producer.disconnect(), rabbit.close(), database.close()]);
    await made.drop();
  });

  return {
    prefix,
    channel,
    async start(tested: AnyFlow, env: Record<string, string> = {}) {
      const running = await start(tested, {
        env: {
          DATABASE_URL: made.url,
          SHOP_BROKER_URL: urls.kafka,
          DEPOT_BROKER_URL: urls.rabbitmq,
          VETRO_RETRY_DELAY_MS: '5',
          PORT: '0',
          LOG_LEVEL: 'silent',
          ...env,
        },
      });
      undos.push(() => running.stop());
      return running;
    },
    database,
    failures: async (flow: string) => (await listFailures(database, flow, {}, 100)).reverse(),
    replay: (flow: string, id: string, body?: string) =>
      replayFailures(database, flow, { ids: [id] }, 1, body === undefined ? undefined : Buffer.from(body)),

    async topic(name: string) {
      const topic = prefix + name;
      await admin.createTopics({ topics: [{ topic, numPartitions: 1 }], waitForLeaders: false });
      undos.push(() => admin.deleteTopics({ topics: [topic] }));
      await eventually(() => admin.fetchTopicOffsets(topic));
      return topic;
    },
    produce: (topic: string, ...messages: Message[]) => producer.send({ topic, messages }),
    async records(topic: string) {
      const records: kafkajs.KafkaMessage[] = [];
      const consumer = kafka.consumer({ groupId: `${topic}.reader`, maxWaitTimeInMs: 100 });
      undos.push(() => consumer.disconnect());
      await consumer.subscribe({ topic, fromBeginning: true });
      await consumer.run({ eachMessage: async ({ message }) => void records.push(message) });
      return records;
    },

    async exchange(name: string) {
      await channel.assertExchange(prefix + name, 'topic');
      undos.push(() => channel.deleteExchange(prefix + name));
      return prefix + name;
    },
    /** The name of a queue that is deleted at the end. */
    queueName(name: string) {
      undos.push(() => channel.deleteQueue(prefix + name));
      return prefix + name;
    },
    async bound(exchange: string, pattern: string) {
      const messages: ConsumeMessage[] = [];
      const { queue } = await channel.assertQueue('', { exclusive: true });
      await channel.bindQueue(queue, exchange, pattern);
      await channel.consume(queue, (message) => message && messages.push(message), { noAck: true });
      return messages;
    },
  };
}
