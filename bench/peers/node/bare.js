// The limit: bare clients, batched by hand, with no envelope, schema, tracing, retry or outbox.
// Usage: bare.js single|packed STAGE. "packed" puts up to 100 orders in one message on the inner queues, and tunes kafkajs.
import { connect as connectSocket } from 'node:net';
import { openStage } from './stages.js';

const [mode, name] = process.argv.slice(2);
const stage = openStage(name);
const broker = new URL(process.env.VETRO_BROKER_URL);
const isPacked = (queue) => mode === 'packed' && queue.includes('.stage.');
const parse = (bodies) => bodies.flatMap((body) => JSON.parse(body.toString()));

/** Per queue, the message bodies to send, each with its first order's key. */
function encode(outputs) {
  const queues = new Map();
  for (const output of outputs)
    (queues.get(output.queue) ?? queues.set(output.queue, []).get(output.queue)).push(output);
  return [...queues].map(([queue, group]) => {
    const texts = group.map(({ order, json }) => json ?? JSON.stringify(order));
    const messages = [];
    const size = isPacked(queue) ? 100 : 1;
    for (let i = 0; i < group.length; i += size)
      messages.push({
        key: group[i].order.customerId,
        value: size > 1 ? `[${texts.slice(i, i + size).join()}]` : texts[i],
      });
    return { queue, messages };
  });
}

if (broker.protocol === 'kafka:') {
  if (mode === 'packed') await import('./tune-kafkajs.js');
  const { Kafka, Partitioners } = (await import('kafkajs')).default;
  const socketFactory = ({ host, port, onConnect }) => connectSocket({ host, port, noDelay: true }, onConnect);
  const kafka = new Kafka({ brokers: [broker.host], logLevel: 1, socketFactory });
  const producer = kafka.producer({ createPartitioner: Partitioners.DefaultPartitioner });
  const consumer = kafka.consumer({ groupId: stage.input, maxWaitTimeInMs: 500, maxBytesPerPartition: 131072 });
  await Promise.all([producer.connect(), consumer.connect()]);
  await consumer.subscribe({ topic: stage.input, fromBeginning: true });
  await consumer.run({
    partitionsConsumedConcurrently: 6,
    autoCommitInterval: 1000,
    async eachBatch({ batch }) {
      const orders = parse(batch.messages.map((m) => m.value));
      const topicMessages = encode(await stage.execute(orders)).map(({ queue, messages }) => ({
        topic: queue,
        messages,
      }));
      await producer.sendBatch({ acks: -1, topicMessages });
      await stage.markDone(orders);
    },
  });
} else {
  const amqp = await import('amqplib');
  const input = await (await amqp.connect(broker.href, { noDelay: true })).createChannel();
  const output = await (await amqp.connect(broker.href, { noDelay: true })).createConfirmChannel();
  const send = (queue, body) =>
    new Promise((confirmed, failed) =>
      output.sendToQueue(queue, Buffer.from(body), { persistent: true }, (error) =>
        error ? failed(error) : confirmed(),
      ),
    );
  let waiting = [];
  let previous;
  async function work(deliveries, before) {
    const orders = parse(deliveries.map((d) => d.content));
    await Promise.all(
      encode(await stage.execute(orders)).flatMap(({ queue, messages }) => messages.map((m) => send(queue, m.value))),
    );
    await stage.markDone(orders);
    await before;
    input.ack(deliveries.at(-1), true);
  }
  await input.prefetch(isPacked(stage.input) ? 20 : 1000);
  await input.consume(stage.input, (delivery) => {
    if (waiting.push(delivery) === 1)
      setImmediate(() => {
        previous = work(waiting, previous);
        waiting = [];
      });
  });
}
