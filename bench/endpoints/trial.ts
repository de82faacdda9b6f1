import { fork } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import avro from 'avsc';
import kafkajs from 'kafkajs';
import pg from 'pg';
import { eventually } from '../../tests/servers/src/eventually.js';
import { uniquePrefix } from '../../tests/servers/src/prefix.js';
import { makeDatabase } from '../rig/database.js';
import { type Own, scope } from '../rig/scope.js';
import type { CountingProxy } from './counting-proxy.js';

export type Input = 'own' | 'json' | 'avro';

export interface Reading {
  readonly rate: number;
  readonly peakMb: number;
  readonly registryCalls: number;
}

interface Setting {
  readonly broker: string;
  readonly registry: CountingProxy;
  readonly orders: number;
}

const CHUNK = 2000;
const text = (name: string) => ({ name, type: 'string' });
const ITEM = { type: 'record', name: 'Item', fields: [text('productId'), { name: 'quantity', type: 'int' }] };
const SCHEMA = {
  type: 'record',
  name: 'Order',
  fields: [text('orderId'), text('customerId'), { name: 'items', type: { type: 'array', items: ITEM } }],
};

const orderOf = (at: number) => ({
  orderId: `order-${at}`,
  customerId: `customer-${at % 1000}`,
  items: [1, 2, 3].map((quantity) => ({ productId: `product-${(at * quantity) % 500}`, quantity })),
});

async function avroEncoder(registry: string, topic: string): Promise<(value: unknown) => Buffer> {
  const answer = await fetch(`${registry}/subjects/${topic}-value/versions`, {
    method: 'POST',
    headers: { 'content-type': 'application/vnd.schemaregistry.v1+json' },
    body: JSON.stringify({ schema: JSON.stringify(SCHEMA) }),
  });
  const header = Buffer.alloc(5);
  header.writeInt32BE(((await answer.json()) as { id: number }).id, 1);
  const type = avro.Type.forSchema(SCHEMA as avro.Schema);
  return (value) => Buffer.concat([header, type.toBuffer(value)]);
}

async function fill(own: Own, input: Input, topic: string, { broker, registry, orders }: Setting): Promise<void> {
  const kafka = new kafkajs.Kafka({ brokers: [new URL(broker).host], logLevel: kafkajs.logLevel.NOTHING });
  const admin = await own(kafka.admin(), (one) => one.disconnect());
  await admin.createTopics({ topics: [{ topic, numPartitions: 6 }], waitForLeaders: false });
  await eventually(() => admin.fetchTopicOffsets(topic));
  const encode = input === 'avro' ? await avroEncoder(registry.url, topic) : JSON.stringify;
  const producer = kafka.producer({ createPartitioner: kafkajs.Partitioners.DefaultPartitioner });
  await own(producer.connect(), () => producer.disconnect());
  for (let at = 0; at < orders; at += CHUNK) {
    const chunk = Array.from({ length: Math.min(CHUNK, orders - at) }, (_, next) => orderOf(at + next));
    await producer.send({ topic, messages: chunk.map((order) => ({ key: order.orderId, value: encode(order) })) });
  }
}

/** One worker drains a backlog into a table. The first quarter is its warm-up. */
export function runTrial(input: Input, setting: Setting): Promise<Reading> {
  return scope(async (own) => {
    const { broker, registry, orders } = setting;
    const prefix = uniquePrefix();
    const topic = prefix + (input === 'own' ? 'bench.incoming' : 'shop.orders');
    await fill(own, input, topic, setting);
    const database = await makeDatabase(own);
    const sql = await own(new pg.Pool({ connectionString: database }), (pool) => pool.end());
    await sql.query('create table orders (id text, place serial)');

    const callsBefore = registry.calls();
    const env = {
      DATABASE_URL: database,
      VETRO_BROKER_URL: broker,
      VETRO_PREFIX: prefix,
      PORT: '0',
      LOG_LEVEL: 'error',
    };
    const argument = { env, topic: input !== 'own' && topic, registry: input === 'avro' && registry.url };
    const worker = await own(fork(new URL('flow.js', import.meta.url), [JSON.stringify(argument)]), async (one) => {
      if (one.kill('SIGKILL')) await once(one, 'exit');
    });
    await once(worker, 'message');
    const reach = async (count: number): Promise<[number, number]> => {
      for (; worker.exitCode === null; await sleep(50)) {
        const saved = Number((await sql.query('select last_value from orders_place_seq')).rows[0].last_value);
        if (saved >= count) return [saved, performance.now()];
      }
      throw new Error('The worker ended');
    };
    const [before, startedAt] = await reach(orders / 4);
    const [, endedAt] = await reach(orders);
    worker.send('memory');
    const [peakMb] = await once(worker, 'message');
    return {
      rate: ((orders - before) * 1000) / (endedAt - startedAt),
      peakMb,
      registryCalls: registry.calls() - callsBefore,
    };
  });
}
