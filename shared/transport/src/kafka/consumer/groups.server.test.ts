import { setTimeout as delay } from 'node:timers/promises';
import { isOutage, isUsageError, silentLog } from '@vetro/core';
import { describeWith, eventually } from '@vetro/test-servers';
import { expect, it, onTestFinished, vi } from 'vitest';
import { createKafkaTransport } from '../index.js';
import { numbers, scene, texts, withAdmin } from '../scene.test-support.js';
import { Group } from './group.js';

const partitionsOf = (deliveries) => new Set(deliveries.map(({ position }) => position.split(':')[1]));

describeWith('kafka', 'Kafka groups and topics', ({ kafka: url }) => {
  it('shares a standing backlog with a worker that joins, and revokes only what moves', async () => {
    const { send, listen } = await scene(url);
    await send(numbers(0, 600));
    const first = listen({ ack: false });
    await first.until(600);
    expect(first.got.some((delivery) => delivery.redelivered)).toBe(false);
    const second = listen({ ack: false });
    await eventually(() => {
      expect(partitionsOf(second.got).size).toBe(3);
      expect(texts(second.got).sort()).toEqual(texts(first.got.filter((delivery) => delivery.revoked)).sort());
    });
    expect(second.got.every((delivery) => delivery.redelivered)).toBe(true);
    expect(first.got).toHaveLength(600);
  });

  it('marks exactly what was started after a clean handover', async () => {
    const { send, listen } = await scene(url, { partitions: 1 });
    await send(numbers(0, 50));
    const first = listen({ ack: false, capacity: 10 });
    await first.until(10);
    await first.subscription.close();
    const second = listen();
    await second.until(50);
    expect(texts(second.got.filter((delivery) => delivery.redelivered))).toEqual(numbers(0, 10));
  });

  it('marks all that a vanished worker started, and not the whole backlog', async () => {
    const { send, listen } = await scene(url, { partitions: 1 });
    await send(numbers(0, 30_000));
    const first = listen({ ack: false, capacity: 3000 });
    await first.until(3000);
    const commit = vi.spyOn(Group.prototype, 'commit').mockRejectedValue(new Error('killed'));
    await first.subscription.close().finally(() => commit.mockRestore());
    const second = listen();
    await second.until(30_000);
    const firstFresh = second.got.findIndex((delivery) => !delivery.redelivered);
    expect(firstFresh).toBeGreaterThanOrEqual(3000);
    expect(firstFresh).toBeLessThanOrEqual(9000);
  });

  it('keeps its partitions while a message outlasts the session timeout', async () => {
    const { send, listen, drained } = await scene(`${url}?sessionTimeoutMs=6000`);
    await send(['slow']);
    const { got, until } = listen({ ack: false, capacity: 1 });
    await until(1);
    await delay(7000);
    got[0].ack();
    await drained();
    expect(got.map((delivery) => delivery.revoked)).toEqual([false]);
  });

  it('serves two topics under one group', async () => {
    const [one, two] = [await scene(url), await scene(url)];
    const got = [];
    for (const { transport, queue, send } of [one, two]) {
      transport.subscribe(queue, { group: one.group, capacity: 100 }, (deliveries) => got.push(...deliveries));
      await send(numbers(0, 30));
    }
    await eventually(() => expect(new Set(got.map(({ position }) => position)).size).toBe(60));
  });

  it('follows added partitions', async () => {
    const { transport, queue, send, listen } = await scene(url, { partitions: 1 });
    const shape = await transport.shape(queue);
    const { got, until } = listen();
    await send(['first']);
    await until(1);
    await withAdmin(url, (admin) => admin.createPartitions({ topicPartitions: [{ topic: queue, count: 3 }] }));
    await eventually(() => numbers(0, 30).some((key) => shape.partitionOf(key) === 2));
    await send(numbers(0, 30));
    await until(31);
    expect(partitionsOf(got).size).toBe(3);
  });

  it('makes a deleted topic again, and reads it from its start', async () => {
    const { transport, queue, send, listen } = await scene(url, { partitions: 1, spec: { maxBodyBytes: 2_000_000 } });
    const { got, until } = listen();
    await send(numbers(0, 5));
    await until(5);
    await withAdmin(url, (admin) => admin.deleteTopics({ topics: [queue] }));
    await eventually(
      async () => {
        await send(numbers(5, 25));
        expect(new Set(texts(got)).size).toBe(25);
      },
      { intervalMs: 500 },
    );
    expect((await transport.shape(queue)).maxBodyBytes).toBe(2_000_000);
  });

  it('skips nothing of a topic that was replaced while it was not fetching', async () => {
    const { queue, send, listen } = await scene(url, { partitions: 1 });
    await send(numbers(0, 8), { body: Buffer.alloc(600_000) });
    const { got, until, subscription } = listen({ ack: false, capacity: 1 });
    await until(1);
    await withAdmin(url, (admin) => admin.deleteTopics({ topics: [queue] }));
    await eventually(() => got[0].revoked);
    await eventually(() => send(numbers(0, 20)));
    subscription.setCapacity(100);
    await eventually(() => expect(texts(got.slice(1))).toEqual(numbers(0, 20)));
  });

  it('goes on from the oldest record when retention has passed its offset', async () => {
    const { transport, queue, group, send, listen } = await scene(url, { partitions: 1 });
    await send(numbers(0, 10));
    await withAdmin(url, async (admin) => {
      await admin.fetchTopicMetadata({ topics: [queue] });
      await admin.deleteTopicRecords({ topic: queue, partitions: [{ partition: 0, offset: '6' }] });
    });
    expect(await transport.backlog(queue, group)).toEqual({ messages: 4 });
    const { got, until } = listen();
    await until(4);
    expect(texts(got)).toEqual(numbers(6, 10));
  });

  it("splits a publish to fit a topic's limit, and names a message that cannot fit", async () => {
    const { send, listen } = await scene(url, { partitions: 1, spec: { maxBodyBytes: 1000 } });
    const bodies = numbers(0, 300).map((number) => number.padEnd(1000));
    const [before, large, after] = [send(bodies), send(['large'], { body: Buffer.alloc(100_000) }), send(['last'])];
    await expect(large).rejects.toThrow(/too large; see max\.message\.bytes/);
    await Promise.all([before, after]);
    const { got, until } = listen();
    await until(301);
    expect(texts(got)).toEqual([...bodies, 'last']);
  });

  it('carries messages of 16 MiB on several partitions', async () => {
    const body = Buffer.alloc(16 * 1024 * 1024, 'large');
    const { send, listen } = await scene(url, { spec: { maxBodyBytes: body.length } });
    await send(numbers(0, 3), { body });
    const { got, until } = listen();
    await until(3);
    expect(got.every((delivery) => delivery.body.equals(body))).toBe(true);
  });

  it('says why a topic cannot be used', async () => {
    const transport = createKafkaTransport(url, { log: silentLog, replicationFactor: 9 });
    onTestFinished(() => transport.close());
    await expect(transport.declare([{ name: 'no spaces' }])).rejects.toSatisfy(isUsageError);
    await expect(transport.declare([{ name: 'too-many-replicas' }])).rejects.toThrow(
      /cannot be created.*replication factor/i,
    );
    const missing = transport.publish([{ queue: 'never-declared', body: Buffer.alloc(1) }]);
    await expect(missing).rejects.toSatisfy((error) => isOutage(error) && error.message.includes('does not exist'));
  });
});
