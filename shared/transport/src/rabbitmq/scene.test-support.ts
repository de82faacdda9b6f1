import { type Log, silentLog } from '@vetro/core';
import { uniquePrefix } from '@vetro/test-servers';
import { connect, type GetMessage } from 'amqplib';
import { onTestFinished } from 'vitest';
import type { Endpoints, ForeignQueueSpec } from '../endpoints.js';
import type { Delivery, Transport } from '../transport.js';
import { createRabbitMqTransport } from './index.js';

export const numbers = (count: number, from = 0) => Array.from({ length: count }, (_, index) => String(from + index));
export const texts = (deliveries: Delivery[]) => deliveries.map((delivery) => String(delivery.body));

/** Another client of the broker, with names of its own that are removed when the test ends. */
export async function openScene(url: string, options = {}) {
  const prefix = uniquePrefix();
  const connection = await connect(url, { noDelay: true });
  const other = await connection.createConfirmChannel();
  const queues: string[] = [];
  const exchanges: string[] = [];
  const transports: Transport[] = [];
  const logs: object[] = [];
  onTestFinished(async () => {
    await Promise.all(transports.map((transport) => transport.close()));
    for (const queue of queues) await other.deleteQueue(queue);
    for (const exchange of exchanges) await other.deleteExchange(exchange);
    await connection.close();
  });
  const log: Log = { ...silentLog, coded: (code, fields) => void logs.push({ ...code, ...fields }) };

  function queueName() {
    queues.push(`${prefix}queue-${queues.length}`);
    return queues.at(-1) as string;
  }
  function exchangeName() {
    exchanges.push(`${prefix}exchange-${exchanges.length}`);
    return exchanges.at(-1) as string;
  }
  function open(more = {}, at = url) {
    transports.push(createRabbitMqTransport(at, { log, ...options, ...more }));
    return transports.at(-1) as Transport;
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
    makeExchange: async (type: string, more = {}) => (await other.assertExchange(exchangeName(), type, more)).exchange,
    async send(queue: string, bodies: string[], properties = {}) {
      for (const body of bodies) other.sendToQueue(queue, Buffer.from(body), properties);
      await other.waitForConfirms();
    },
    async exists(queue: string) {
      const channel = (await connection.createChannel()).on('error', () => {});
      return channel.checkQueue(queue).then(Boolean, () => false);
    },
    async drain(queue: string) {
      const messages: GetMessage[] = [];
      for (;;) {
        const message = await other.get(queue, { noAck: true });
        if (!message) return messages;
        messages.push(message);
      }
    },
  };
}

export function sourceOf(queue: string, more = {}): ForeignQueueSpec {
  return { kind: 'queue', queue, bindings: [], singleConsumer: false, group: 'g', start: 'earliest', ...more };
}

export function listen(
  { endpoints }: { endpoints: Endpoints },
  source: ForeignQueueSpec,
  { capacity = 100, ack = false } = {},
) {
  const got: Delivery[] = [];
  const subscription = endpoints.subscribe(source, { capacity }, (deliveries) => {
    got.push(...deliveries);
    if (ack) for (const delivery of deliveries) delivery.ack();
  });
  return { got, subscription };
}
