import { silentLog, systemClock } from '@vetro/core';
import { createDatabase, describeWith, eventually, uniquePrefix } from '@vetro/test-servers';
import { openTransport } from '@vetro/transport';
import { executor, flow, key, renderText, reply, start, z } from 'vetro';
import { afterAll, beforeAll, expect, it } from 'vitest';

const N = key('n', z.number());
const TEXT = key('text', z.string());
const QUEUES = ['incoming', 'rejected', 'dead', 'stage.sort', 'stage.work', 'stage.work.priority'];
const BACKLOG = 40;

function suite(postgres, broker, remove) {
  const prefix = uniquePrefix();
  const [incoming, answers] = [`${prefix}numbers.incoming`, `${prefix}answers`];
  const worked = [];
  const replies = [];
  let database;
  let client;
  let running;

  const work = executor({ name: 'Work', needs: [N], execute: (message) => worked.push(message.get(N)) });
  const numbers = flow('numbers', { input: N })
    .stage(
      'sort',
      renderText({ from: N, into: TEXT, text: (n) => `Got ${n}` }),
      reply(TEXT, { contentType: 'text/plain' }),
    )
    .stage('work', { ratePerSecond: 5, priority: (message) => message.get(N) < 0 }, work);
  const message = (value, more) => ({
    queue: incoming,
    id: `n${value}`,
    body: Buffer.from(JSON.stringify(value)),
    ...more,
  });

  beforeAll(async () => {
    database = await createDatabase(postgres);
    const env = { DATABASE_URL: database.url, VETRO_BROKER_URL: broker, REDIS_URL: '', VETRO_PREFIX: prefix };
    running = await start(numbers, { env: { ...env, PORT: '0', LOG_LEVEL: 'silent' } });
    client = await openTransport(broker, { log: silentLog, clock: systemClock });
    await client.declare([{ name: answers }]);
    client.subscribe(answers, { group: answers, capacity: 100 }, (deliveries) => replies.push(...deliveries));
  });

  afterAll(async () => {
    await running?.stop();
    await client?.close();
    await database?.drop();
    await remove([answers, ...QUEUES.map((queue) => `${prefix}numbers.${queue}`)]);
  });

  it('answers at the reply-to address, under the correlation id', async () => {
    await client.publish([
      message(-7, { replyTo: answers, correlationId: 'good' }),
      message('seven', { replyTo: answers, correlationId: 'bad' }),
    ]);
    await eventually(() => replies.length === 2, { timeoutMs: 55_000 });
    const [good, bad] = ['good', 'bad'].map((id) => replies.find(({ correlationId }) => correlationId === id));
    expect([String(good.body), good.headers['vetro-outcome'], good.headers['content-type']]).toEqual([
      'Got -7',
      'created',
      'text/plain',
    ]);
    expect([JSON.parse(bad.body).code, bad.headers['vetro-outcome']]).toEqual(['invalid', 'rejected']);
  });

  it('lets a priority message pass the backlog', async () => {
    worked.length = 0;
    await client.publish(Array.from({ length: BACKLOG }, (_, n) => message(n)));
    await eventually(() => worked.length > 0);
    await client.publish([message(-1)]);
    await eventually(() => worked.includes(-1));
    // The backlog takes eight seconds at this rate.
    expect(worked.indexOf(-1)).toBeLessThan(BACKLOG);
  });
}

describeWith(['postgres', 'rabbitmq'], 'on RabbitMQ', ({ postgres, rabbitmq }) =>
  suite(postgres, rabbitmq, async (queues) => {
    const connection = await (await import('amqplib')).connect(rabbitmq);
    const channel = await connection.createChannel();
    for (const queue of queues) await channel.deleteQueue(queue);
    await connection.close();
  }),
);

describeWith(['postgres', 'kafka'], 'on Kafka', ({ postgres, kafka }) =>
  suite(postgres, kafka, async (topics) => {
    const { Kafka } = await import('kafkajs');
    const admin = new Kafka({ brokers: [new URL(kafka).host], logLevel: 0 }).admin();
    await admin.connect();
    await admin.deleteTopics({ topics, timeout: 30_000 }).finally(() => admin.disconnect());
  }),
);
