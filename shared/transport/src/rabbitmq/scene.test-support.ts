import { silentLog } from '@vetro/core';
import { uniquePrefix } from '@vetro/test-servers';
import { connect } from 'amqplib';
import { onTestFinished } from 'vitest';
import { createRabbitMqTransport } from './index.js';

export const numbers = (count, from = 0) => Array.from({ length: count }, (_, index) => String(from + index));
export const texts = (deliveries) => deliveries.map((delivery) => String(delivery.body));

/** Another client of the broker, with names of its own that are removed when the test ends. */
export async function openScene(url, options = {}) {
  const prefix = uniquePrefix();
  const connection = await connect(url, { noDelay: true });
  const other = await connection.createConfirmChannel();
  const [queues, exchanges, transports, logs] = [[], [], [], []];
  onTestFinished(async () => {
    await Promise.all(transports.map((transport) => transport.close()));
    for (const queue of queues) await other.deleteQueue(queue);
    for (const exchange of exchanges) await other.deleteExchange(exchange);
    await connection.close();
  });
  const log = { ...silentLog, coded: (code, fields) => logs.push({ ...code, ...fields }) };

  function queueName() {
    queues.push(`${prefix}queue-${queues.length}`);
    return queues.at(-1);
  }
  function exchangeName() {
    exchanges.push(`${prefix}exchange-${exchanges.length}`);
    return exchanges.at(-1);
  }
  function open(more = {}, at = url) {
    transports.push(createRabbitMqTransport(at, { log, ...options, ...more }));
    return transports.at(-1);
  }
  const transport = open();

  return {
    other,
    logs,
    open,
    transport,
    endpoints: transport.endpoints,
    queueName,
    exchangeName,
    makeQueue: async (settings = {}, more = {}) =>
      (await other.assertQueue(queueName(), { arguments: settings, ...more })).queue,
    makeExchange: async (type, more = {}) => (await other.assertExchange(exchangeName(), type, more)).exchange,
    async send(queue, bodies, properties = {}) {
      for (const body of bodies) other.sendToQueue(queue, Buffer.from(body), properties);
      await other.waitForConfirms();
    },
    async exists(queue) {
      const channel = (await connection.createChannel()).on('error', () => {});
      return channel.checkQueue(queue).then(Boolean, () => false);
    },
    async drain(queue) {
      const messages = [];
      for (;;) {
        const message = await other.get(queue, { noAck: true });
        if (!message) return messages;
        messages.push(message);
      }
    },
  };
}

export function sourceOf(queue, more = {}) {
  return { kind: 'queue', queue, bindings: [], singleConsumer: false, group: 'g', start: 'earliest', ...more };
}

export function listen({ endpoints }, source, { capacity = 100, ack = false } = {}) {
  const got = [];
  const subscription = endpoints.subscribe(source, { capacity }, (deliveries) => {
    got.push(...deliveries);
    if (ack) for (const delivery of deliveries) delivery.ack();
  });
  return { got, subscription };
}
