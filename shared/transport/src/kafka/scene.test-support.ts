import { silentLog } from '@vetro/core';
import { eventually, uniquePrefix } from '@vetro/test-servers';
import { type Admin, Kafka, logLevel } from 'kafkajs';
import { expect, onTestFinished } from 'vitest';
import type { Delivery, Outgoing, QueueSpec } from '../transport.js';
import type { TopicDefaults } from './cluster/topics.js';
import { createKafkaTransport } from './index.js';

export const addressIn = (url: string): string => url.replace(/^kafka:\/\/|\?.*/g, '');
export const texts = (deliveries: readonly Delivery[]): string[] => deliveries.map(({ body }) => String(body));
export const numbers = (from: number, to: number): string[] =>
  Array.from({ length: to - from }, (_, i) => String(from + i));

/** Unchanged kafkajs, as another client. */
export const plainClient = (url: string): Kafka =>
  new Kafka({ brokers: addressIn(url).split(','), logLevel: logLevel.NOTHING });

export async function withAdmin<T>(url: string, work: (admin: Admin) => Promise<T>): Promise<T> {
  const admin = plainClient(url).admin();
  await admin.connect();
  return work(admin).finally(() => admin.disconnect());
}

/** A transport and a topic of its own for one test. The topic is deleted afterwards unless the server is private. */
export async function scene(
  url: string,
  { spec, isPrivate, ...options }: Partial<TopicDefaults> & { spec?: Partial<QueueSpec>; isPrivate?: boolean } = {},
) {
  const queue = `${uniquePrefix()}kafka`;
  const group = `${queue}.readers`;
  const transport = createKafkaTransport(url, { log: silentLog, ...options });
  onTestFinished(async () => {
    await transport.close();
    if (!isPrivate) await withAdmin(url, (admin) => admin.deleteTopics({ topics: [queue] }));
  });
  await transport.declare([{ name: queue, ...spec }]);
  const send = (bodies: readonly string[], more: Partial<Outgoing> = {}) =>
    transport.publish(bodies.map((body) => ({ queue, key: body, body: Buffer.from(body), ...more })));
  function listen({ capacity = 1000, ack = true, through = transport } = {}) {
    const got: Delivery[] = [];
    const subscription = through.subscribe(queue, { group, capacity }, (deliveries) => {
      got.push(...deliveries);
      if (ack) for (const delivery of deliveries) delivery.ack();
    });
    const until = (count: number) => eventually(() => expect(got.length).toBeGreaterThanOrEqual(count));
    return { got, subscription, until };
  }
  const drained = () => eventually(async () => expect((await transport.backlog(queue, group)).messages).toBe(0));
  return { transport, queue, group, send, listen, drained };
}
