import { gzipSync } from 'node:zlib';
import { describeWith } from '@vetro/test-servers';
import { connect } from 'amqplib';
import kafkajs from 'kafkajs';
import { expect, it, onTestFinished } from 'vitest';
import { createDeployment } from '../fleet/deployment.js';
import { call } from '../gateway/client.js';
import { startWorker } from '../support/command.js';
import { CAPPED, fullList, MIB, nested, orderOf, utf16 } from './capped.js';

/** Each sends a small message that stands for 150 MiB, in its broker's own way. */
const SEND_BOMB = {
  async rabbitmq(url, queue, value) {
    const connection = await connect(url);
    const channel = await connection.createConfirmChannel();
    channel.sendToQueue(queue, gzipSync(value), { contentEncoding: 'gzip' });
    await channel.waitForConfirms().finally(() => connection.close());
  },
  async kafka(url, topic, value) {
    const client = new kafkajs.Kafka({ brokers: [new URL(url).host], logLevel: kafkajs.logLevel.NOTHING });
    const producer = client.producer({ createPartitioner: kafkajs.Partitioners.DefaultPartitioner });
    await producer.connect();
    const batch = { topic, compression: kafkajs.CompressionTypes.GZIP, messages: [{ key: 'c-1', value }] };
    await producer.send(batch).finally(() => producer.disconnect());
  },
};

function suite(broker, urls) {
  it('stores what is past a limit, takes what follows, and serves the gateway and the console', async () => {
    const deployment = await createDeployment({ ...urls, broker: urls[broker] });
    onTestFinished(() => deployment.remove());
    const { outsider, queue, sql } = deployment;
    const env = { ...deployment.env, ...CAPPED, VETRO_KAFKA_PARTITIONS: '1', VETRO_GATEWAY_WAIT_MS: '50000' };
    const worker = await startWorker(['run', '--sample'], { env });
    onTestFinished(() => worker.kill());

    await SEND_BOMB[broker](urls[broker], queue('incoming'), Buffer.alloc(150 * MIB, ' '));
    for (const body of [
      orderOf('large').padEnd(MIB + 1),
      nested(400_000),
      orderOf('bad', fullList('{"productId":" ","quantity":0}')),
      orderOf('many', fullList('{"productId":"p-1","quantity":1}')),
      `\uFEFF${orderOf('marked')}\r\n`,
      utf16(`${orderOf('wide', '[{"productId":"p-1","quantity":"2"}]')}\n`),
    ]) {
      await outsider.publish(queue('incoming'), [Buffer.from(body)]);
    }
    const created = await call(worker.url, 'POST', '/api/orders', { body: orderOf('posted') });
    expect(created, worker.stderr).toMatchObject({ status: 201, json: { total: '33.98' } });
    for (const id of ['marked', 'wide']) {
      const read = async () => (await call(worker.url, 'GET', `/api/orders/${id}`)).json.total;
      expect(await worker.until(`it saved ${id}`, read)).toBe('33.98');
    }

    await worker.until('it announced them', async () => (await outsider.count([queue('rejected')])) === 5);
    const { rows } = await sql.query('select reason from vetro.failures');
    const reasons = [
      /(decompresses|expands) to more than/,
      /1048577 bytes/,
      /64 levels/,
      /^items\[0\]/,
      /limit is 10000$/,
    ];
    expect(rows).toEqual(expect.arrayContaining(reasons.map((one) => ({ reason: expect.stringMatching(one) }))));

    const console = (path, body?) =>
      call(worker.url, body ? 'POST' : 'GET', `/console/api/flows/orders/${path}`, {
        body,
        headers: { 'content-type': 'application/json' },
      });
    expect((await console('trial', { once: 'only-once', body: orderOf('tried') })).json.id).toBe('tried');
    await worker.until(
      'it saved the trial',
      async () => (await call(worker.url, 'GET', '/api/orders/tried')).json.total,
    );
    await worker.until('the console showed the stage', async () => {
      const [first] = (await console('overview')).json.stages;
      return first.workers === 1 && first.backlog === 0;
    });
  });
}

describeWith(['postgres', 'redis', 'rabbitmq'], 'under a heap cap on RabbitMQ', (urls) => suite('rabbitmq', urls));
describeWith(['postgres', 'redis', 'kafka'], 'under a heap cap on Kafka', (urls) => suite('kafka', urls));
