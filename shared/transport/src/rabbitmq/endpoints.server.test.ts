import { healthCheckOf, isOutage, isUsageError } from '@vetro/core';
import { describeWith, eventually, freePort } from '@vetro/test-servers';
import { expect, it } from 'vitest';
import { rejectionOf } from '../publish.test-support.js';
import { failuresOf } from '../publish-error.js';
import { listen, numbers, openScene, sourceOf, texts } from './scene.test-support.js';

const usage = (pattern) => (error) => isUsageError(error) && pattern.test(error.message);
const to = (queue, routingKey, body, more = {}) => ({ queue, routingKey, body: Buffer.from(body), ...more });
const contents = (messages) => messages.map((message) => String(message.content));

describeWith('rabbitmq', 'queues that Vetro does not own', (urls) => {
  it.each([
    ['classic', { 'x-max-priority': 5, 'x-message-ttl': 600_000 }],
    ['quorum', { 'x-queue-type': 'quorum', 'x-single-active-consumer': true }],
  ])('reads a %s queue as it is, and verifies it without consuming', async (_, settings) => {
    const scene = await openScene(urls.rabbitmq);
    const source = sourceOf(await scene.makeQueue(settings));
    await scene.send(source.queue, ['a', 'b'], { headers: { 'x-vetro-count': 50 } });
    await scene.endpoints.verifySource(source, { declare: true });
    await eventually(async () => expect(await scene.endpoints.backlog(source)).toEqual({ messages: 2 }));
    const { got } = listen(scene, source);
    await eventually(() => expect(texts(got)).toEqual(['a', 'b']));
    expect([got[0].count, got[0].redelivered, got[0].position]).toEqual([1, false, undefined]);
  });

  it('keeps an auto-delete queue alive while it enlarges its prefetch', async () => {
    const scene = await openScene(urls.rabbitmq);
    const queue = await scene.makeQueue({}, { autoDelete: true });
    await scene.send(queue, numbers(500));
    const { got } = listen(scene, sourceOf(queue), { capacity: 500 });
    await eventually(() => expect(texts(got)).toEqual(numbers(500)));
    expect(scene.logs).toEqual([]);
  });

  it('binds to each type of exchange, and again after the queue vanishes', async () => {
    const scene = await openScene(urls.rabbitmq);
    const [direct, topic, fanout, headers] = await Promise.all(
      ['direct', 'topic', 'fanout', 'headers'].map((type) => scene.makeExchange(type)),
    );
    const bindings = [
      { exchange: direct, routingKey: 'paid' },
      { exchange: topic, routingKey: 'order.*' },
      { exchange: fanout },
      { exchange: headers, headers: { region: 'eu', tier: 2 } },
      { exchange: headers, headers: { urgent: true, vip: true }, match: 'any' },
    ];
    const source = sourceOf(scene.queueName(), { bindings });
    await scene.endpoints.verifySource(source, { declare: false });
    expect([await scene.exists(source.queue), await scene.endpoints.backlog(source)]).toEqual([false, { messages: 0 }]);
    await scene.endpoints.verifySource(source, { declare: true });
    const publish = (exchange, key, body, more = {}) => scene.other.publish(exchange, key, Buffer.from(body), more);
    publish(direct, 'refunded', 'no');
    publish(topic, 'user.made', 'no');
    publish(headers, '', 'no', { headers: { region: 'eu' } });
    publish(direct, 'paid', 'direct');
    publish(topic, 'order.made', 'topic', { type: 'OrderMade', timestamp: 1_700_000_000 });
    publish(fanout, 'any', 'fanout', { timestamp: 1_700_000_000_123 });
    publish(headers, '', 'all', { headers: { region: 'eu', tier: 2 } });
    publish(headers, '', 'any', { headers: { vip: true } });
    const { got } = listen(scene, source, { ack: true });
    await eventually(() => expect(texts(got)).toEqual(['direct', 'topic', 'fanout', 'all', 'any']));
    const origin = { name: source.queue, exchange: topic, routingKey: 'order.made', type: 'OrderMade' };
    expect(got[1].origin).toEqual({ ...origin, timestamp: 1_700_000_000_000 });
    expect(got[2].origin.timestamp).toBe(1_700_000_000_123);

    await scene.other.deleteQueue(source.queue);
    await eventually(() => {
      publish(fanout, '', 'again');
      return texts(got).includes('again');
    });
  });

  it("gives the deliveries of a flow's own queue an origin", async () => {
    const scene = await openScene(urls.rabbitmq);
    const queue = scene.queueName();
    await scene.transport.declare([{ name: queue }]);
    await scene.transport.publish([{ queue, key: 'k', body: Buffer.from('a') }]);
    const got = [];
    scene.transport.subscribe(queue, { group: queue, capacity: 1 }, (batch) => got.push(...batch));
    await eventually(() => expect(got[0]?.origin).toEqual({ name: queue, exchange: '', routingKey: queue }));
  });

  it('names a missing queue, never creates it, and reads it once it exists', async () => {
    const scene = await openScene(urls.rabbitmq);
    const source = sourceOf(scene.queueName());
    const missing = new RegExp(`no queue '${source.queue}'.*bind`);
    await expect(scene.endpoints.verifySource(source, { declare: true })).rejects.toSatisfy(usage(missing));
    const { got, subscription } = listen(scene, source);
    await eventually(() => expect(subscription.problem).toMatch(missing));
    expect(await scene.exists(source.queue)).toBe(false);
    await scene.other.assertQueue(source.queue);
    await scene.send(source.queue, ['a']);
    await eventually(() => expect([texts(got), subscription.problem]).toEqual([['a'], undefined]));
  });

  it('names a missing exchange, an exclusive queue and an internal exchange', async () => {
    const { endpoints, ...scene } = await openScene(urls.rabbitmq);
    const verify = (source) => endpoints.verifySource(source, { declare: true });
    const exchange = scene.exchangeName();
    const source = sourceOf(scene.queueName(), { bindings: [{ exchange }] });
    const missing = usage(new RegExp(`no exchange '${exchange}'.*create it`));
    await expect(verify(source)).rejects.toSatisfy(missing);
    await expect(endpoints.verifyTarget(exchange)).rejects.toSatisfy(missing);
    expect(await scene.exists(source.queue)).toBe(false);
    await expect(verify(sourceOf(await scene.makeQueue({}, { exclusive: true })))).rejects.toSatisfy(
      usage(/exclusive/),
    );
    const internal = await scene.makeExchange('topic', { internal: true });
    await expect(endpoints.verifyTarget(internal)).rejects.toSatisfy(usage(/not internal/));
    await expect(endpoints.verifyTarget('é'.repeat(128))).rejects.toSatisfy(usage(/255 bytes/));
    await expect(verify({ kind: 'topic', topics: ['a'] })).rejects.toSatisfy(usage(/queueSource/));
  });

  it('reports a broker that is down as an outage', async () => {
    const { endpoints } = (await openScene(urls.rabbitmq)).open({}, `amqp://127.0.0.1:${await freePort()}`);
    await expect(endpoints.verifySource(sourceOf('q'), { declare: false })).rejects.toSatisfy(isOutage);
    await expect(endpoints.verifyTarget('x')).rejects.toSatisfy(isOutage);
    await expect(endpoints.publish([to('x', 'k', 'a')])).rejects.toSatisfy(isOutage);
  });
});

describeWith('rabbitmq', 'publishing to an exchange', (urls) => {
  async function bound(type, routingKey = '', settings = undefined) {
    const scene = await openScene(urls.rabbitmq);
    const [exchange, queue] = [await scene.makeExchange(type), await scene.makeQueue()];
    await scene.other.bindQueue(queue, exchange, routingKey, settings);
    return { ...scene, exchange, queue };
  }

  it('writes the routing key, headers and properties, and nothing when it verifies', async () => {
    const { endpoints, exchange, queue, drain } = await bound('fanout');
    expect(await endpoints.verifyTarget(exchange)).toEqual({ maxBodyBytes: 16 * 1024 * 1024 });
    await endpoints.verifyTarget('');
    const headers = { __TypeId__: 'Order', 'content-type': 'application/json', 'content-encoding': 'gzip' };
    await endpoints.publish([to(exchange, 'order.paid', 'a', { id: 'o-1', type: 'Paid', headers })]);
    await endpoints.publish([to('', queue, 'b', { headers: { 'content-type': '' } })]);
    const [first, second, ...rest] = await drain(queue);
    expect(first.fields).toMatchObject({ exchange, routingKey: 'order.paid' });
    expect(first.properties).toEqual({
      deliveryMode: 2,
      messageId: 'o-1',
      type: 'Paid',
      contentType: 'application/json',
      contentEncoding: 'gzip',
      headers: { __TypeId__: 'Order' },
    });
    expect([second.properties, rest]).toEqual([{ deliveryMode: 2, headers: {} }, []]);
  });

  it('fails exactly the unroutable messages for good, and sends the others once', async () => {
    const { endpoints, exchange, queue, drain } = await bound('direct', 'known');
    const messages = numbers(300).map((n) => to(exchange, n % 3 === 0 ? 'unknown' : 'known', 'same', { id: n }));
    const optional = to(exchange, 'unknown', 'same', { mayBeUnroutable: true });
    const failures = failuresOf(await rejectionOf(endpoints.publish([optional, ...messages])));
    expect([...failures.keys()].map(({ id }) => id)).toEqual(numbers(300).filter((n) => n % 3 === 0));
    const reason = expect.stringMatching(`'${exchange}'.*'unknown'`);
    expect(failures.get(messages[0])).toEqual({ isPermanent: true, reason });
    const ids = (await drain(queue)).map(({ properties }) => properties.messageId);
    expect(ids).toEqual(numbers(300).filter((n) => n % 3 !== 0));
  });

  it('tells apart messages that differ only in the header that routes them', async () => {
    const { endpoints, exchange } = await bound('headers', '', { region: 'eu' });
    const messages = ['eu', 'us', 'eu', 'us'].map((region) => to(exchange, '', 'same', { headers: { region } }));
    const failures = failuresOf(await rejectionOf(endpoints.publish(messages)));
    expect(messages.map((message) => failures.has(message))).toEqual([false, true, false, true]);
  });

  it('refuses a long routing key or type, or a missing queue on the default exchange, alone', async () => {
    const { endpoints, exchange, queue, queueName, drain } = await bound('fanout');
    const long = 'é'.repeat(128);
    const bad = [to(exchange, long, 'x'), to(exchange, '', 'x', { type: long }), to('', queueName(), 'x')];
    const failures = failuresOf(await rejectionOf(endpoints.publish([...bad, to(exchange, '', 'good')])));
    expect(bad.map((message) => failures.get(message))).toEqual(
      [/routing key.*255/, /type.*255/, /default exchange/].map((pattern) => ({
        isPermanent: true,
        reason: expect.stringMatching(pattern),
      })),
    );
    expect(contents(await drain(queue))).toEqual(['good']);
  });

  it('treats a missing exchange as retryable, and disturbs no other exchange or queue', async () => {
    const { transport, endpoints, exchange, queue, exchangeName, makeQueue, other, drain } = await bound('fanout');
    const [gone, plain] = [exchangeName(), await makeQueue()];
    const messages = numbers(50).flatMap((n) => [to(exchange, '', n), to(gone, '', n)]);
    const [error] = await Promise.all([
      rejectionOf(endpoints.publish(messages)),
      transport.publish(numbers(50).map((n) => ({ queue: plain, body: Buffer.from(n) }))),
    ]);
    const failure = { isPermanent: false, reason: expect.stringContaining(`no exchange '${gone}'`) };
    expect([...failuresOf(error).values()]).toEqual(Array(50).fill(failure));
    expect([contents(await drain(queue)), contents(await drain(plain))]).toEqual([numbers(50), numbers(50)]);

    await expect(healthCheckOf(error).run()).rejects.toSatisfy(isOutage);
    await other.assertExchange(gone, 'fanout');
    await other.bindQueue(queue, gone, '');
    await healthCheckOf(error).run();
    await endpoints.publish([to(gone, '', 'back')]);
    expect(contents(await drain(queue))).toEqual(['back']);
  });

  it('treats a full queue behind an exchange as retryable', async () => {
    const { endpoints, makeExchange, makeQueue, other } = await openScene(urls.rabbitmq);
    const exchange = await makeExchange('fanout');
    await other.bindQueue(await makeQueue({ 'x-max-length': 1, 'x-overflow': 'reject-publish' }), exchange, '');
    await endpoints.publish([to(exchange, '', 'a')]);
    const failures = failuresOf(await rejectionOf(endpoints.publish([to(exchange, '', 'b')])));
    expect([...failures.values()]).toEqual([{ isPermanent: false, reason: expect.stringContaining(exchange) }]);
  });
});
