import { setTimeout as delay } from 'node:timers/promises';
import { healthCheckOf, isOutage, isUsageError, silentLog } from '@vetro/core';
import { describeWith, eventually, startProxy, uniquePrefix } from '@vetro/test-servers';
import { type ChannelModel, type ConfirmChannel, connect } from 'amqplib';
import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest';
import { describeConformance } from '../conformance.js';
import { failuresFrom, messageTo } from '../publish.test-support.js';
import { failuresOf } from '../publish-error.js';
import { createRabbitMqTransport } from './index.js';

const numbers = (count) => Array.from({ length: count }, (_, index) => String(index));
const texts = (deliveries) => deliveries.map((delivery) => String(delivery.body));

describeWith('rabbitmq', 'the RabbitMQ transport', (urls) => {
  let connection: ChannelModel;
  let other: ConfirmChannel;
  beforeAll(async () => {
    connection = await connect(urls.rabbitmq, { noDelay: true });
    other = await connection.createConfirmChannel();
  });
  afterAll(() => connection.close());

  describeConformance(() => createRabbitMqTransport(urls.rabbitmq, { log: silentLog }), {
    impossibleName: 'é'.repeat(128),
    removeQueue: (name) => other.deleteQueue(name),
  });

  function open(url = urls.rabbitmq, { spec = {}, ...options } = {}) {
    const queue = `${uniquePrefix()}rabbitmq`;
    const warnings = [];
    const log = {
      ...silentLog,
      coded: (code, fields) => code.level === 'warn' && warnings.push({ ...code, ...fields }),
    };
    const transport = createRabbitMqTransport(url, { log, ...options });
    onTestFinished(async () => {
      await transport.close();
      await other.deleteQueue(queue);
    });
    let declared: Promise<void> | undefined;
    async function send(bodies, more = {}) {
      declared ??= transport.declare([{ name: queue, ...spec }]);
      await declared;
      await transport.publish(bodies.map((body) => ({ queue, body: Buffer.from(body), ...more })));
    }
    function listen(capacity = 100, ack = false) {
      const got = [];
      const subscription = transport.subscribe(queue, { group: 'g', capacity }, (deliveries) => {
        got.push(...deliveries);
        if (ack) for (const delivery of deliveries) delivery.ack();
      });
      return { got, subscription };
    }
    const waiting = async () => (await other.checkQueue(queue)).messageCount;
    return { transport, queue, warnings, send, listen, waiting };
  }

  it('writes plain persistent messages, with CloudEvents headers and no routing headers', async () => {
    const { queue, send } = open();
    const headers = { 'content-type': 'application/json', CC: 'elsewhere', 'x-death': 'old' };
    await send(['{}'], { id: 'o-1', headers, event: { id: 'o-1' } });
    const { properties } = await other.get(queue, { noAck: true });
    expect(properties).toMatchObject({ deliveryMode: 2, contentType: 'application/json', messageId: 'o-1' });
    const { 'x-delivery-count': _, ...written } = properties.headers;
    expect(written).toEqual({ cc: 'elsewhere', cloudEvents_id: 'o-1' });
  });

  it('reads the headers of other clients', async () => {
    const { transport, queue, listen } = open();
    await transport.declare([{ name: queue }]);
    const event = {
      cloudEvents_id: 'a',
      'cloudEvents:type': 'b',
      'ce-source': 'c',
      ce_time: { '!': 'timestamp', value: 60 },
    };
    const headers = { ...event, N: 5, bytes: Buffer.from('é'), table: { a: 1 }, none: null, 'x-vetro-count': -4 };
    other.sendToQueue(queue, Buffer.from('x'), { headers, contentEncoding: 'gzip' });
    const { got } = listen();
    await eventually(() => got.length === 1);
    expect(got[0].event).toEqual({ id: 'a', type: 'b', source: 'c', time: '1970-01-01T00:01:00.000Z' });
    expect([got[0].headers, got[0].count]).toEqual([
      { n: '5', bytes: 'é', table: '{"a":1}', 'content-encoding': 'gzip' },
      1,
    ]);
  });

  it('carries long ids, and warns of headers that cannot fit', async () => {
    const { send, listen, warnings } = open();
    const long = '✓'.repeat(200);
    await send(['x'], {
      id: long,
      correlationId: long,
      headers: { small: 's', huge: 'h'.repeat(70_000), [long]: 'v' },
    });
    const { got } = listen();
    await eventually(() => got.length === 1);
    expect([got[0].id, got[0].correlationId, got[0].headers]).toEqual([long, long, { small: 's' }]);
    expect(warnings).toMatchObject([{ number: 313, omitted: [long.slice(0, 100), 'huge'] }]);
  });

  it.each([
    ['classic', {}, 0],
    ['quorum', { 'x-queue-type': 'quorum', 'x-delivery-limit': 3 }, 1],
  ])('uses an existing %s queue as it is', async (_, settings, warned) => {
    const { transport, queue, send, listen, warnings } = open();
    await other.assertQueue(queue, { arguments: settings });
    await transport.declare([{ name: queue }]);
    await send(numbers(50));
    const { got } = listen(100, true);
    await eventually(() => expect(texts(got)).toEqual(numbers(50)));
    expect(warnings.filter(({ text }) => text.includes('delivery limit'))).toHaveLength(warned);
  });

  it('keeps a message through more lost consumers than RabbitMQ 4 allows by default', async () => {
    const { queue, send, listen } = open();
    await send(['stubborn']);
    for (let round = 0; round < 25; round++) {
      const channel = await connection.createChannel();
      await eventually(() => channel.get(queue));
      await channel.close();
    }
    const { got } = listen();
    await eventually(() => expect(texts(got)).toEqual(['stubborn']));
  });

  it.each([
    ['an exclusive queue', async (channel) => (await channel.assertQueue('', { exclusive: true })).queue],
    ['direct reply-to', async () => 'amq.rabbitmq.reply-to'],
  ])('answers a caller at %s', async (_, addressOf) => {
    const { transport, queue, listen } = open();
    await transport.declare([{ name: queue }]);
    const caller = await connection.createChannel();
    onTestFinished(() => caller.close());
    const replyTo = await addressOf(caller);
    const answers = [];
    await caller.consume(replyTo, ({ content }) => answers.push(String(content)), { noAck: true });
    caller.sendToQueue(queue, Buffer.from('question'), { replyTo });
    const { got } = listen();
    await eventually(() => got.length === 1);
    for (const text of ['one', 'two']) await transport.publish([{ queue: got[0].replyTo, body: Buffer.from(text) }]);
    await eventually(() => expect(answers).toEqual(['one', 'two']));
  });

  it('makes no queue for a caller that has gone, and names one that cannot be', async () => {
    const { transport, queue, send, waiting } = open();
    const to = (name) => transport.publish([{ queue: name, body: Buffer.alloc(1) }]);
    await expect(to(`${queue}.gone`)).rejects.toThrow(`the queue ${queue}.gone does not exist`);
    const asker = (await connection.createChannel()).on('error', () => {});
    await expect(asker.checkQueue(`${queue}.gone`)).rejects.toThrow('NOT_FOUND');
    await expect(to('é'.repeat(128))).rejects.toThrow('cannot name a RabbitMQ queue');
    await expect(transport.declare([{ name: 'é'.repeat(128) }])).rejects.toSatisfy(isUsageError);
    await send(['next']);
    await eventually(async () => expect(await waiting()).toBe(1));
  });

  it.each([false, true])('holds a bounded number of bytes (single consumer: %s)', async (singleConsumer) => {
    const { send, listen } = open(urls.rabbitmq, { queueType: 'classic', spec: { singleConsumer } });
    await send(['small']);
    const { got } = listen(5000);
    await eventually(() => got.length === 1);
    const body = Buffer.alloc(4 * 1024 * 1024);
    for (const id of numbers(20)) await send([''], { id, body });
    await eventually(() => got.length >= 17);
    await delay(300);
    expect(got).toHaveLength(17);
    await eventually(() => {
      for (const delivery of got) delivery.ack();
      expect(got.slice(1).map(({ id }) => id)).toEqual(numbers(20));
    });
  });

  it('throws an Outage when a full queue refuses a message', async () => {
    const { queue, send } = open();
    await other.assertQueue(queue, { maxLength: 1, arguments: { 'x-overflow': 'reject-publish' } });
    await expect(send(numbers(3))).rejects.toSatisfy((error) => isOutage(error) && error.message.includes(queue));
  });

  it.each(['classic', 'quorum'])('fails only what a full %s queue refuses, and keeps its order', async (type) => {
    const [free, full] = [open(), open()];
    const { transport } = free;
    const settings = { 'x-queue-type': type, 'x-overflow': 'reject-publish' };
    await other.assertQueue(full.queue, { maxLength: 3, arguments: settings });
    await transport.declare([{ name: free.queue }, { name: full.queue }]);
    // A quorum queue reports that it is full only after it has gone past its limit.
    let stored = 0;
    await eventually(async () => {
      await failuresFrom(transport.publish([messageTo(full.queue, String(stored))]).then(() => void stored++));
    });

    const wanted = numbers(stored + 30);
    let unsent = wanted.slice(stored).map((text) => messageTo(full.queue, text));
    const mixed = unsent.flatMap((message, index) => [message, messageTo(free.queue, String(index))]);
    const failures = await failuresFrom(transport.publish(mixed));
    expect([...failures.keys()]).toEqual(unsent);
    expect([...failures.values()].some((failure) => failure.isPermanent)).toBe(false);

    const [fromFree, fromFull] = [free.listen(100, true), full.listen(1, true)];
    await eventually(async () => {
      const again = await transport.publish(unsent).then(() => new Map(), failuresOf);
      unsent = unsent.filter((message) => again.has(message));
      return unsent.length === 0;
    });
    await eventually(() => expect(texts(fromFree.got)).toEqual(numbers(30)));
    // A quorum queue may store a message that it refuses, so the first copy of each message is what counts.
    await eventually(() => expect([...new Set(texts(fromFull.got))]).toEqual(wanted));
  });

  it('fails only the messages for a missing queue, whose check fails until the queue exists', async () => {
    const [present, missing] = [open(), open()];
    const { transport } = present;
    await transport.declare([{ name: present.queue }]);
    const lost = messageTo(missing.queue, 'lost');
    const publishing = transport.publish([messageTo(present.queue, '0'), lost, messageTo(present.queue, '1')]);
    expect([...(await failuresFrom(publishing))]).toMatchObject([[lost, { isPermanent: false }]]);
    const check = await publishing.catch(healthCheckOf);
    await expect(check.run()).rejects.toThrow(missing.queue);
    await transport.check(present.queue);
    await other.assertQueue(missing.queue);
    await check.run();
    const { got } = present.listen();
    await eventually(() => expect(texts(got)).toEqual(['0', '1']));
  });

  it('goes on confirming after a message whose headers cannot be encoded', async () => {
    const { transport, queue, send, listen } = open();
    await send(['0']);
    const bad = { ...messageTo(queue, 'bad'), headers: { odd: () => {} } };
    const failures = await failuresFrom(transport.publish([messageTo(queue, '1'), bad, messageTo(queue, '2')]));
    expect([...failures]).toMatchObject([[bad, { isPermanent: true }]]);
    await send(['3']);
    const { got } = listen();
    await eventually(() => expect(texts(got)).toEqual(numbers(4)));
  });

  it('keeps a message through more deliveries than the default limit', async () => {
    const { queue, send, waiting } = open();
    await send(['stubborn']);
    for (let round = 0; round < 25; round++) other.reject(await eventually(() => other.get(queue)), true);
    await eventually(async () => expect(await waiting()).toBe(1));
  });

  it.each(['quorum', 'classic'])('makes a deleted %s queue again, for publishers and consumers', async (queueType) => {
    const { queue, send, listen } = open(urls.rabbitmq, { queueType });
    await send(['gone']);
    await other.deleteQueue(queue);
    await Promise.all(numbers(20).map((text) => send([text])));
    const { got } = listen();
    await eventually(() => expect(texts(got)).toEqual(numbers(20)));
    await other.deleteQueue(queue);
    await eventually(() => got[0].revoked);
    await send(['after']);
    await eventually(() => expect(texts(got)).toContain('after'));
  });

  it.each([
    ['quorum', false],
    ['quorum', true],
    ['classic', false],
    ['classic', true],
  ])('loses no out-of-order acknowledgement on close (%s, single consumer: %s)', async (queueType, singleConsumer) => {
    const { send, listen } = open(urls.rabbitmq, { queueType, spec: { singleConsumer } });
    await send(numbers(400));
    const first = listen(1000);
    await eventually(() => first.got.length === 400);
    await first.subscription.stop();
    await send(['400', '402']);
    for (const delivery of first.got) if (Number(String(delivery.body)) % 2 === 1) delivery.ack();
    await first.subscription.close();
    const { got } = listen(1000);
    await eventually(() => got.length >= 202);
    expect(texts(got)).toEqual(numbers(403).filter((text) => Number(text) % 2 === 0));
  });

  it('leaves a backlog of packs to other workers', async () => {
    const { send, listen, waiting } = open();
    await send(numbers(300), { count: 200 });
    const { got } = listen(1000);
    await eventually(() => got.length === 5);
    await eventually(async () => expect(await waiting()).toBe(295));
  });

  it('gives back the excess when small packs are followed by full ones', async () => {
    const { send, listen, waiting } = open();
    await send(numbers(2500), { count: 1 });
    await send(numbers(3000).slice(2500), { count: 200 });
    const { got } = listen(500);
    await eventually(() => {
      for (const delivery of got.slice(0, 2000)) delivery.ack();
      return got.length === 2500;
    });
    // The last 500 small packs fill the window, and one acknowledgement opens all of it.
    await eventually(() => {
      const seen = got.some((delivery) => delivery.redelivered);
      if (!seen) for (const delivery of got) delivery.ack();
      return seen;
    });
    await eventually(async () => expect(await waiting()).toBeGreaterThan(400));
    await eventually(
      () => {
        for (const delivery of got) delivery.ack();
        return got.length >= 3000;
      },
      { intervalMs: 2 },
    );
    expect(texts(got)).toEqual(numbers(3000));
  });

  it('widens its window for plain messages without causing a redelivery', async () => {
    const { send, listen } = open();
    const { got, subscription } = listen(50, true);
    await send(numbers(1000));
    subscription.setCapacity(1000);
    await send(numbers(3000).slice(1000));
    await eventually(() => got.length >= 3000);
    expect(texts(got.filter((delivery) => !delivery.redelivered))).toEqual(numbers(3000));
  });

  it.each(['cut', 'stall'])('reports a %s connection without the password, and heals', async (fault) => {
    const proxy = await startProxy(urls.rabbitmq);
    onTestFinished(proxy.close);
    const { send, listen } = open(`${proxy.url}?heartbeat=2`);
    await send(['held']);
    const { got, subscription } = listen();
    await eventually(() => got.length === 1);
    proxy[fault]();
    const error = await send(['unsure']).catch((thrown) => thrown);
    await eventually(() => got[0].revoked && subscription.problem !== undefined);
    got[0].ack();
    expect(isOutage(error)).toBe(true);
    await expect(healthCheckOf(error).run()).rejects.toSatisfy(isOutage);
    for (const text of [error.message, subscription.problem])
      expect(text).toContain(`RabbitMQ at amqp://${new URL(proxy.url).host}`);
    proxy.restore();
    await eventually(() => healthCheckOf(error).run());
    await eventually(() => send(['after']));
    await eventually(() => expect(texts(got.slice(1))).toEqual(expect.arrayContaining(['held', 'after'])));
    expect(got.findLast((delivery) => String(delivery.body) === 'held').redelivered).toBe(true);
    expect(subscription.problem).toBeUndefined();
  });
});
