import { once } from 'node:events';
import { createServer } from 'node:net';
import { setTimeout as delay } from 'node:timers/promises';
import { healthCheckOf, isOutage, silentLog } from '@vetro/core';
import { describeWithProgram, eventually, startKafka } from '@vetro/test-servers';
import { afterAll, beforeAll, expect, it, onTestFinished, vi } from 'vitest';
import { SCRAM_256_SESSION_MS } from '../../../../tests/servers/src/kafka-config.js';
import { Connection } from './cluster/connection.js';
import { createKafkaTransport } from './index.js';
import { numbers, scene, texts } from './scene.test-support.js';

function open(url) {
  const transport = createKafkaTransport(url, { log: silentLog });
  onTestFinished(() => transport.close());
  return transport;
}

it.each([
  ['answers with other bytes', (socket) => socket.write(Buffer.alloc(64, 255)), /does not speak/],
  ['never answers', () => {}, /no answer within/],
])('names a server that %s', async (_what, answer, reason) => {
  const server = createServer((socket) => answer(socket.on('error', () => {}).resume())).listen(0, '127.0.0.1');
  onTestFinished(() => void server.close());
  await once(server, 'listening');
  await expect(open(`kafka://127.0.0.1:${server.address().port}`).shape('orders')).rejects.toThrow(reason);
});

describeWithProgram(['java', 'mvn', 'openssl'], 'a private Kafka with TLS and SASL', () => {
  let server: Awaited<ReturnType<typeof startKafka>>;
  beforeAll(async () => {
    server = await startKafka({ tls: 'mutual', sasl: 'plain' });
  });
  afterAll(() => server?.remove());

  const namesServerOnly = (error) =>
    isOutage(error) && error.message.includes(server.address) && !/w0rd|wrong/.test(error.message);

  it.each(['plain', 'scram-sha-256', 'scram-sha-512'])('logs in with %s, and reports a bad password', async (sasl) => {
    const url = server.url.replace('sasl=plain', `sasl=${sasl}`);
    const { queue, send, listen } = await scene(url, { isPrivate: true, partitions: 1 });
    await send(['hello']);
    const { got, until } = listen();
    await until(1);
    expect(texts(got)).toEqual(['hello']);

    const refused = open(url.replace('@', 'wrong@'));
    await expect(refused.shape(queue)).rejects.toSatisfy(namesServerOnly);
    const subscription = refused.subscribe(queue, { group: 'refused', capacity: 1 }, () => {});
    await eventually(() => expect(subscription.problem).toMatch(/authentication failed/i));
  });

  it('logs in again before a login runs out, and keeps its connections', async () => {
    const url = server.url.replace('sasl=plain', 'sasl=scram-sha-256');
    const { send, listen } = await scene(url, { isPrivate: true, partitions: 1 });
    const { got, until } = listen();
    await send(['0']);
    await until(1);
    const close = vi.spyOn(Connection.prototype, 'close');
    onTestFinished(() => close.mockRestore());
    let sent = 1;
    for (const endsAt = performance.now() + SCRAM_256_SESSION_MS + 500; performance.now() < endsAt; await delay(100)) {
      await send([String(sent++)]);
    }
    await until(sent);
    expect(texts(got)).toEqual(numbers(0, sent));
    expect(close).not.toHaveBeenCalled();
  });

  it.each([
    ['an unknown authority', /ca=[^&]*&/, /certificate/],
    ['a missing client certificate', /cert=.*key=[^&]*&/, /certificate|closed|EPIPE|ECONNRESET/],
    ['no TLS', /tls=.*key=[^&]*&/, /tls|ECONNRESET/],
  ])('fails on %s', async (_what, removed, reason) => {
    await expect(open(server.url.replace(removed, '')).shape('orders')).rejects.toThrow(reason);
  });

  it('reports an outage while the broker is dead, and resumes unaided, as does a worker that starts meanwhile', async () => {
    const { transport, queue, group, send, listen } = await scene(server.url, { isPrivate: true });
    const { got, until, subscription } = listen();
    await send(numbers(0, 20));
    await until(20);
    await server.kill();

    const late = open(server.url);
    const lateGot = [];
    late.subscribe(queue, { group: 'late', capacity: 100 }, (deliveries) => lateGot.push(...deliveries));
    const calls = [
      send(['lost']),
      transport.backlog(queue, group),
      transport.declare([{ name: queue }]),
      late.shape(queue),
      transport.check(queue),
    ];
    await Promise.all(calls.map((call) => expect(call).rejects.toSatisfy(namesServerOnly)));
    const checks = await Promise.all(calls.map((call) => call.catch(healthCheckOf)));
    await Promise.all(checks.map((check) => expect(check.run()).rejects.toSatisfy(namesServerOnly)));
    expect(subscription.problem).toContain(server.address);

    await server.start();
    for (const check of checks) await eventually(() => check.run());
    await eventually(() => send(numbers(20, 40)));
    await eventually(() => {
      for (const each of [got, lateGot]) expect(new Set(texts(each))).toEqual(new Set(numbers(0, 40)));
      expect(subscription.problem).toBeUndefined();
    });
  }, 180_000);
});
