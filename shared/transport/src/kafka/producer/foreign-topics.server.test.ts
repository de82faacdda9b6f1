import { createHash } from 'node:crypto';
import { describeWith } from '@vetro/test-servers';
import { expect, it } from 'vitest';
import { foreignScene } from '../foreign-scene.test-support.js';
import { numbers } from '../scene.test-support.js';

const body = Buffer.from('x');

describeWith('kafka', 'publishing to Kafka topics that Vetro does not own', ({ kafka: url }) => {
  it("gives key bytes the partition that another client's murmur2 does", async () => {
    const { endpoints, create, send, sourceOf, listen } = await foreignScene(url);
    const topic = await create('keys', 7);
    const keys = numbers(0, 40).map((n) =>
      createHash('shake256', { outputLength: Number(n) })
        .update(n)
        .digest(),
    );
    await send(
      topic,
      keys.map((key) => ({ key, value: 'theirs' })),
    );
    await endpoints.publish(keys.map((keyBytes) => ({ queue: topic, key: 'ignored', keyBytes, body })));
    const { got, until } = listen(sourceOf([topic]));
    await until(80);
    const placesOf = (text) =>
      Object.fromEntries(
        got.filter((each) => String(each.body) === text).map(({ origin }) => [origin.key, origin.partition]),
      );
    expect(Object.keys(placesOf('x'))).toHaveLength(40);
    expect(placesOf('x')).toEqual(placesOf('theirs'));
  });

  it('tells no key from an empty key, and a tombstone from an empty value', async () => {
    const { transport, endpoints, create, sourceOf, listen } = await foreignScene(url);
    const topic = await create('states', 5, { 'max.message.bytes': '400000' });
    expect(await endpoints.verifyTarget(topic)).toEqual({ maxBodyBytes: 400_000 - 65_536 });
    await endpoints.publish([
      { queue: topic, key: '', keyBytes: null, body },
      { queue: topic, keyBytes: Buffer.alloc(0), body, isTombstone: true },
      { queue: topic, key: '', body: Buffer.alloc(0) },
    ]);
    const { got, until } = listen(sourceOf([topic]));
    await until(3);
    const partition = (await transport.shape(topic)).partitionOf('');
    expect(got.map(({ key, body, origin }) => [key, body, origin.partition])).toEqual([
      [undefined, body, partition],
      ['', null, partition],
      ['', Buffer.alloc(0), partition],
    ]);
  });

  it("replies on the partition that Spring's or NestJS's header names", async () => {
    const { transport, create, send, sourceOf, listen } = await foreignScene(url);
    const [requests, replies] = [await create('requests'), await create('replies', 4)];
    const partitions = [Buffer.from([0, 0, 0, 2]), '3', '0001', 'last', Buffer.alloc(4, 255), '9'];
    const headersOf = (partition) => ({ kafka_replyPartition: partition, kafka_replyTopic: replies });
    await send(
      requests,
      partitions.map((each) => ({ value: 'ask', headers: headersOf(each) })),
    );
    const asked = listen(sourceOf([requests]));
    await asked.until(partitions.length);
    const addresses = asked.got.map(({ replyTo }) => replyTo);
    expect(addresses).toEqual(['#2', '#3', '#1', '', '', '#9'].map((suffix) => replies + suffix));

    await transport.publish(addresses.slice(0, 3).map((queue) => ({ queue, key: 'k', body, replyTo: queue })));
    await transport.check(addresses[0]);
    const { failures } = await transport.publish([{ queue: addresses[5], body }]).catch((error) => error);
    expect([...failures.values()]).toEqual([{ isPermanent: true, reason: `topic ${replies} has no partition 9` }]);
    const answered = listen(sourceOf([replies], { group: replies }));
    await answered.until(3);
    for (const { replyTo, origin } of answered.got) expect(replyTo).toBe(`${replies}#${origin.partition}`);
  });
});
