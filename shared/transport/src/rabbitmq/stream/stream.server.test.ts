import { silentLog } from '@vetro/core';
import { migrate, openDatabase, openEmbeddedDatabase, readStreamProgress, STORE_MIGRATIONS } from '@vetro/store';
import { createDatabase, describeWith, eventually, startProxy } from '@vetro/test-servers';
import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest';
import { listen, numbers, openScene, sourceOf, texts } from '../scene.test-support.js';

const STREAM = { 'x-queue-type': 'stream' };

describeWith(['rabbitmq', 'postgres'], 'reading a RabbitMQ stream', (urls) => {
  let server;
  let database;
  beforeAll(async () => {
    server = await createDatabase();
    database = await openDatabase(server.url, { log: silentLog });
    await migrate(database, [STORE_MIGRATIONS]);
  });
  afterAll(async () => {
    await database?.close();
    await server?.drop();
  });

  async function open(settings = {}, more = {}) {
    const scene = await openScene(urls.rabbitmq, { database });
    const queue = await scene.makeQueue({ ...STREAM, ...settings });
    const source = sourceOf(queue, more);
    return {
      ...scene,
      queue,
      source,
      stored: () => readStreamProgress(database, { broker: '', stream: queue, group: 'g' }),
      /** Subscribes, acknowledges what comes until it is what was expected, and closes. */
      async read(expected, options = {}) {
        const { got, subscription } = listen(scene, { ...source, ...options }, { ack: true });
        await eventually(() => expect([texts(got), subscription.problem]).toEqual([expected, undefined]));
        await subscription.close();
        return got;
      },
    };
  }
  const logged = (logs, pattern) => logs.filter((line) => pattern.test(JSON.stringify(line)));

  it('resumes below the oldest unacknowledged message, and marks only what was handed over', async () => {
    const scene = await open();
    await scene.send(scene.queue, numbers(5));
    expect(await scene.endpoints.backlog(scene.source)).toEqual({ messages: 5 });
    const { got, subscription } = listen(scene, scene.source);
    await eventually(() => got.length === 5);
    expect(got.map((delivery) => [delivery.origin.offset, delivery.redelivered])).toEqual(
      [0, 1, 2, 3, 4].map((offset) => [offset, false]),
    );
    for (const at of [4, 0, 1]) got[at].ack();
    await eventually(async () => expect((await scene.stored()).nextOffset).toBe(2));
    await subscription.close();
    await scene.send(scene.queue, ['5']);
    expect(await scene.endpoints.backlog(scene.source)).toEqual({ messages: 4 });

    const again = await scene.read(numbers(4, 2));
    expect(again.map((delivery) => delivery.redelivered)).toEqual([true, true, true, false]);
    expect(again[0].position).toBe(got[2].position);
    expect(new Set(again.map((delivery) => delivery.position)).size).toBe(4);
    expect([await scene.endpoints.backlog(scene.source), scene.logs]).toEqual([{ messages: 0 }, []]);
    await scene.read(numbers(6), { group: 'another' });
  });

  it('reads a long stream in order, within its capacity', async () => {
    const scene = await open();
    await scene.send(scene.queue, numbers(6000));
    await scene.read(numbers(6000));
    const { got } = listen(scene, { ...scene.source, group: 'slow' }, { capacity: 10 });
    await eventually(() => expect(texts(got)).toEqual(numbers(10)));
  });

  it.each([[[]], [['old', 'older']]])('keeps the start `latest` across a restart, after %j', async (earlier) => {
    const scene = await open({}, { start: 'latest' });
    await scene.send(scene.queue, earlier);
    await scene.read([]);
    await scene.send(scene.queue, ['new']);
    await scene.read(['new']);
  });

  it('starts at a date', async () => {
    const scene = await open();
    await scene.send(scene.queue, ['old']);
    const start = new Date(Math.ceil(Date.now() / 1000 + 0.1) * 1000);
    await eventually(() => Date.now() > start.getTime() + 100);
    await scene.send(scene.queue, ['new']);
    await scene.read(['new'], { start });
  });

  it('lets one worker read at a time, and another take over when it stops', async () => {
    const scene = await open();
    await scene.send(scene.queue, ['a']);
    const first = listen(scene, scene.source, { ack: true });
    await eventually(() => first.got.length === 1);
    const second = listen(scene.open(), scene.source, { ack: true });
    await eventually(() => second.subscription.problem === undefined);
    await scene.send(scene.queue, ['b']);
    await eventually(() => first.got.length === 2);
    await first.subscription.close();
    await scene.send(scene.queue, ['c']);
    await eventually(() => expect(texts(second.got)).toEqual(['c']));
  });

  it('revokes the deliveries of a worker that has lost the database, before another takes over', async () => {
    const scene = await open();
    const proxy = await startProxy(server.url);
    const distant = await openDatabase(proxy.url, { log: silentLog });
    onTestFinished(() => distant.close());
    await scene.send(scene.queue, ['a', 'b']);
    const first = listen(scene.open({ database: distant }), scene.source);
    await eventually(() => first.got.length === 2);
    await proxy.close();
    const taken = [];
    scene.endpoints.subscribe(scene.source, { capacity: 10 }, (batch) => {
      for (const { body, redelivered } of batch) taken.push([String(body), redelivered, first.got[0].revoked]);
    });
    await eventually(() => taken.length === 2, { timeoutMs: 25_000 });
    expect(taken).toEqual(['a', 'b'].map((body) => [body, true, true]));
    expect(first.subscription.problem).toMatch(/lease|Postgres/);
  }, 40_000);

  it.each([
    ['shorter', 2],
    ['longer', 9],
  ])('reads a %s stream of the same name from its beginning', async (_, count) => {
    const scene = await open();
    await scene.send(scene.queue, numbers(5));
    const before = await scene.read(numbers(5));
    await scene.other.deleteQueue(scene.queue);
    await scene.other.assertQueue(scene.queue, { arguments: STREAM });
    await scene.send(scene.queue, numbers(count, 100));
    const after = await scene.read(numbers(count, 100));
    expect(after[0].position).not.toBe(before[0].position);
    expect([after[0].redelivered, logged(scene.logs, /created again/).length]).toEqual([false, 1]);
  });

  it('notices a stream that is created again, empty, while it reads', async () => {
    const scene = await open();
    await scene.send(scene.queue, numbers(5));
    const { got, subscription } = listen(scene, scene.source, { ack: true });
    await eventually(() => got.length === 5);
    await scene.other.deleteQueue(scene.queue);
    await eventually(() => subscription.problem !== undefined);
    await scene.other.assertQueue(scene.queue, { arguments: STREAM });
    await eventually(() => subscription.problem === undefined);
    await scene.send(scene.queue, ['new']);
    await eventually(() => expect(texts(got)).toEqual([...numbers(5), 'new']));
  });

  it('logs the messages that retention removed before they were read', async () => {
    const scene = await open({ 'x-max-length-bytes': 3000, 'x-stream-max-segment-size-bytes': 1000 });
    await scene.send(scene.queue, ['first']);
    await scene.read(['first']);
    for (const n of numbers(30, 1)) await scene.send(scene.queue, [n.padEnd(600)]);
    await eventually(async () => (await scene.endpoints.backlog(scene.source)).messages < 20);
    const { got } = listen(scene, scene.source, { ack: true });
    await eventually(() => texts(got).at(-1)?.trim() === '30' && logged(scene.logs, /Retention/).length > 0);
    expect(scene.logs[0]).toMatchObject({ level: 'error', wanted: 1, found: got[0].origin.offset });
  });

  it("reads a flow's own queue that is a stream, with the embedded store", async () => {
    const embedded = await openEmbeddedDatabase();
    onTestFinished(() => embedded.close());
    await migrate(embedded, [STORE_MIGRATIONS]);
    const { queue, send, open: openTransport } = await open();
    const transport = openTransport({ database: embedded });
    await transport.declare([{ name: queue }]);
    // The lease of a process that was killed.
    await embedded.query(
      `insert into vetro.stream_offsets (broker, stream, reader_group, holder, leased_until)
       values ('', $1, $1, 'dead', now() + interval '1 hour')`,
      [queue],
    );
    for (const body of ['a', 'b']) {
      await send(queue, [body]);
      expect(await transport.backlog(queue, queue)).toEqual({ messages: 1 });
      const got = [];
      const subscription = transport.subscribe(queue, { group: queue, capacity: 10 }, (batch) => got.push(...batch));
      await eventually(() => expect(texts(got)).toEqual([body]));
      got[0].ack();
      await subscription.close();
    }
  });
});
