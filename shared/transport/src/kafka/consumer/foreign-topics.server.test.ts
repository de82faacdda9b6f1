import { isUsageError } from '@vetro/core';
import { describeWith, eventually } from '@vetro/test-servers';
import { expect, it } from 'vitest';
import { foreignScene } from '../foreign-scene.test-support.js';
import { numbers, texts } from '../scene.test-support.js';

describeWith('kafka', 'reading Kafka topics that Vetro does not own', ({ kafka: url }) => {
  it("reads a list as one member, from another client's offsets, and counts the lag of all its topics", async () => {
    const { endpoints, client, admin, group, create, send, sourceOf, listen, stableWith } = await foreignScene(url);
    const [orders, refunds] = [await create('orders'), await create('refunds', 3)];
    await send(orders, numbers(0, 10));
    await send(refunds, numbers(10, 20));
    const old = client.consumer({ groupId: group, maxWaitTimeInMs: 50 });
    await old.subscribe({ topic: orders });
    await old.run({ autoCommit: false, eachMessage: async () => {} });
    await old.commitOffsets([{ topic: orders, partition: 0, offset: '7', metadata: '{"node":"é\0"}' }]);
    await old.disconnect();

    const source = sourceOf([orders, refunds]);
    await endpoints.verifySource(source, { declare: true });
    expect(await endpoints.backlog(source)).toEqual({ messages: 13 });
    const { got, until } = listen(source);
    await until(13);
    await stableWith(1);
    await eventually(async () => expect(await endpoints.backlog(source)).toEqual({ messages: 0 }));
    expect(texts(got).sort()).toEqual(numbers(7, 20).sort());
    const [{ partitions }] = await admin.fetchOffsets({ groupId: group, topics: [orders] });
    expect(partitions[0].offset).toBe('10');
  });

  it('gives the origin and the exact key, and takes no record for a pack', async () => {
    const { transport, create, send, sourceOf, listen } = await foreignScene(url);
    const topic = await create('keys');
    const keys = ['é', '', null, '\ufffd', Buffer.from([255, 1]), Buffer.from([0, 0, 0, 7])];
    await send(
      topic,
      keys.map((key) => ({ key, value: null, timestamp: '1234', headers: { 'vetro-count': '9' } })),
    );
    const { got, until } = listen(sourceOf([topic]));
    await until(keys.length);
    const shown = ['é', '', undefined, '\ufffd', 'base64:/wE=', 'base64:AAAABw=='];
    const origins = shown.map((key, offset) => ({ name: topic, key, partition: 0, offset, timestamp: 1234 }));
    expect(got.map(({ origin }) => origin)).toEqual(origins);
    expect(got.map(({ keyBytes }) => keyBytes)).toEqual(keys.map((key) => (Buffer.isBuffer(key) ? key : undefined)));
    expect(got.every(({ count, body }) => count === 1 && body === null)).toBe(true);

    const own = [];
    transport.subscribe(topic, { group: topic, capacity: 100 }, (deliveries) => own.push(...deliveries));
    await eventually(() => expect(own.map(({ origin }) => origin)).toEqual(origins));
  });

  it('starts at a date, and at the end of a partition that has nothing so new', async () => {
    const { endpoints, create, send, sourceOf, listen } = await foreignScene(url);
    const topic = await create('dated', 2);
    const now = Date.now();
    const at = (partition, ageMs) => ({ partition, value: `${partition}-${ageMs}`, timestamp: String(now - ageMs) });
    await send(topic, [at(0, 3000), at(0, 2000), at(0, 1000), at(1, 3000)]);
    const source = sourceOf([topic], { start: new Date(now - 2000) });
    expect(await endpoints.backlog(source)).toEqual({ messages: 2 });
    const { got, until } = listen(source);
    await until(2);
    await send(topic, [at(1, 0)]);
    await until(3);
    expect(texts(got)).toEqual(['0-2000', '0-1000', '1-0']);
  });

  it('starts at the latest record once, and misses nothing that comes while it is stopped', async () => {
    const { endpoints, admin, prefix, create, send, sourceOf, listen } = await foreignScene(url);
    const topic = await create('old');
    await send(topic, ['history']);
    const source = () => sourceOf(new RegExp(`${prefix}.*`), { start: 'latest' });
    expect(await endpoints.backlog(source())).toEqual({ messages: 0 });
    const first = listen(source());
    await first.joined();
    await first.subscription.close();

    await send(topic, ['same partition']);
    await admin.createPartitions({ topicPartitions: [{ topic, count: 2 }] });
    await eventually(() => endpoints.publish([{ queue: `${topic}#1`, body: Buffer.from('new partition') }]));
    await send(await create('new'), ['new topic']);
    expect(await endpoints.backlog(source())).toEqual({ messages: 3 });
    const second = listen(source());
    await second.until(3);
    expect(texts([...first.got, ...second.got]).sort()).toEqual(['new partition', 'new topic', 'same partition']);
  });

  it('picks up a topic that comes to match the whole pattern, from its first record, and outlives a deleted one', async () => {
    const { endpoints, admin, prefix, create, send, sourceOf, listen } = await foreignScene(url);
    const source = sourceOf(new RegExp(`${prefix}shop\\.[a-z]+|__consumer_offsets`, 'g'), {
      start: 'latest',
      isExcluded: (topic) => topic.endsWith('own'),
    });
    const doomed = await create('shop.doomed');
    await endpoints.verifySource(source, { declare: true });
    const { got, until, joined } = listen(source);
    await joined();
    await admin.deleteTopics({ topics: [doomed] });
    for (const name of ['shop.own', 'shop.orders.dlq', 'shop.a', 'shop.b']) {
      await send(await create(name), [{ value: name, timestamp: '1000' }]);
    }
    await until(2);
    await eventually(async () => expect(await endpoints.backlog(source)).toEqual({ messages: 0 }));
    expect(texts(got).sort()).toEqual(['shop.a', 'shop.b']);
    await joined();
  });

  it('waits for a pattern that matches nothing', async () => {
    const { endpoints, prefix, sourceOf, listen } = await foreignScene(url);
    const source = sourceOf(new RegExp(`${prefix}none`));
    await endpoints.verifySource(source, { declare: true });
    await listen(source).joined();
    expect(await endpoints.backlog(source)).toEqual({ messages: 0 });
  });

  it('names a missing topic, and reads the others meanwhile', async () => {
    const { endpoints, prefix, create, send, sourceOf, listen } = await foreignScene(url);
    const source = sourceOf([await create('there'), `${prefix}absent`]);
    const fix = `--create --topic ${prefix}absent`;
    const isNamed = (error) => isUsageError(error) && error.message.includes(fix);
    await expect(endpoints.verifySource(source, { declare: true })).rejects.toSatisfy(isNamed);
    await expect(endpoints.verifyTarget(`${prefix}absent`)).rejects.toSatisfy(isNamed);
    await expect(endpoints.verifyTarget('no spaces')).rejects.toThrow('cannot name a Kafka topic');
    await send(`${prefix}there`, ['here']);
    const { until, subscription } = listen(source);
    await until(1);
    expect(subscription.problem).toContain(fix);
  });

  it('assigns members with different topics, and hands over only unfinished records', async () => {
    const { create, send, sourceOf, listen, stableWith } = await foreignScene(url);
    const [a, both, b] = [await create('a', 2), await create('both', 2), await create('b', 2)];
    const members = [listen(sourceOf([a, both]), { ack: false }), listen(sourceOf([both, b]))];
    await stableWith(2);
    for (const topic of [a, both, b])
      await send(
        topic,
        [0, 0, 1, 1].map((partition) => ({ partition, value: 'x' })),
      );
    await Promise.all(members.map(({ until }) => until(6)));
    const topicsOf = ({ got }) => new Set(got.map(({ origin }) => origin.name));
    expect(members.map(topicsOf)).toEqual([new Set([a, both]), new Set([both, b])]);

    for (const delivery of members[0].got) if (delivery.origin.offset === 1) delivery.ack();
    await members[0].subscription.close();
    await members[1].until(7);
    expect(members[1].got.slice(6).map(({ origin }) => [origin.name, origin.offset])).toEqual([[both, 0]]);
  });

  it('waits at an open transaction, and leaves out the aborted one of two interleaved producers', async () => {
    const { endpoints, client, create, send, sourceOf, listen } = await foreignScene(url);
    const topic = await create('ledger');
    const producers = ['a', 'b'].map((name) =>
      client.producer({
        transactionalId: topic + name,
        maxInFlightRequests: 1,
        retry: { initialRetryTime: 50, retries: 20 },
      }),
    );
    await Promise.all(producers.map((producer) => producer.connect()));
    const [kept, aborted] = await Promise.all(producers.map((producer) => producer.transaction()));
    await send(topic, ['before']);
    for (const round of [1, 2]) {
      await aborted.send({ topic, messages: [{ value: `aborted ${round}` }] });
      await kept.send({ topic, messages: [{ value: `kept ${round}` }] });
    }
    await kept.commit();
    const source = sourceOf([topic]);
    const { got, until } = listen(source);
    await until(1);
    expect(texts(got)).toEqual(['before']);
    await aborted.abort();
    await Promise.all(producers.map((producer) => producer.disconnect()));
    await until(3);
    await eventually(async () => expect(await endpoints.backlog(source)).toEqual({ messages: 0 }));
    expect(texts(got)).toEqual(['before', 'kept 1', 'kept 2']);
  });
});
