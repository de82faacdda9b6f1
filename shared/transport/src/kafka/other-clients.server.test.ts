import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { describeWith, describeWithProgram } from '@vetro/test-servers';
import { CompressionTypes, Partitioners } from 'kafkajs';
import { expect, it, onTestFinished } from 'vitest';
import { produceWithJava } from '../../../../tests/servers/src/kafka-java.js';
import { addressIn, numbers, plainClient, scene, texts } from './scene.test-support.js';

const CODECS = ['gzip', 'snappy', 'lz4', 'zstd'];

describeWith('kafka', 'Kafka with other clients', ({ kafka: url }) => {
  async function plainProducer(options = {}) {
    const producer = plainClient(url).producer({
      createPartitioner: Partitioners.DefaultPartitioner,
      retry: { retries: 10, initialRetryTime: 50 },
      ...options,
    });
    await producer.connect();
    onTestFinished(() => producer.disconnect());
    return producer;
  }

  describeWithProgram('kcat', 'kcat', (path) => {
    function kcat(args, input = '') {
      const running = promisify(execFile)(path, ['-b', addressIn(url), ...args], { encoding: 'latin1' });
      running.child.stdin.end(input);
      return running;
    }

    it.each(CODECS)('reads a batch of 150,000 records in %s', async (codec) => {
      const { queue, listen } = await scene(url, { partitions: 1, spec: { maxBodyBytes: 16_000_000 } });
      const lines = numbers(0, 150_000).map((number) => `order ${number}`);
      const settings = [
        'batch.num.messages=150000',
        'queue.buffering.max.messages=200000',
        'batch.size=16000000',
        'message.max.bytes=16000000',
        'linger.ms=5000',
      ];
      await kcat(['-P', '-t', queue, '-z', codec, ...settings.flatMap((each) => ['-X', each])], lines.join('\n'));
      const { got, until } = listen();
      await until(lines.length);
      expect(texts(got).join() === lines.join()).toBe(true);
    });

    it("answers with Spring's binary correlation id unchanged, and writes CloudEvents headers", async () => {
      const { queue, listen, send } = await scene(url, { partitions: 1 });
      const id = Buffer.from([255, 254, 1, 200]);
      const headers = { kafka_correlationId: id, kafka_replyTopic: 'answers' };
      await (await plainProducer()).send({ topic: queue, messages: [{ value: 'question', headers }] });
      const { got, until } = listen();
      await until(1);
      expect(got[0].replyTo).toBe('answers');
      await send(['answer'], { correlationId: got[0].correlationId, event: { type: 'saved' } });
      const { stdout } = await kcat([
        '-C',
        '-t',
        queue,
        '-o',
        '1',
        '-c',
        '1',
        '-X',
        'check.crcs=true',
        '-f',
        '%k %s %h',
      ]);
      expect(stdout).toBe(`answer answer kafka_correlationId=${id.toString('latin1')},ce_type=saved`);
    });
  });

  describeWithProgram(['javac', 'mvn'], 'Java', () => {
    it('reads every codec, and agrees on the partition of each key', async () => {
      const { transport, queue, listen } = await scene(url);
      await produceWithJava(addressIn(url), queue, 30_000, CODECS);
      const { got, until } = listen();
      await until(120_000);
      const expected = CODECS.flatMap((codec) => numbers(0, 30_000).map((number) => `${codec} order ${number}`));
      expect(texts(got).sort().join() === expected.sort().join()).toBe(true);
      const { partitionOf } = await transport.shape(queue);
      expect(got.filter(({ key, position }) => position.split(':')[1] !== String(partitionOf(key)))).toEqual([]);
    });
  });

  it('reads tombstones and odd headers', async () => {
    const { queue, listen } = await scene(url);
    const headers = {
      ['__proto__']: 'p',
      Twice: ['1', '2'],
      bytes: Buffer.from([255]),
      'vetro-count': '-4',
      CE_ID: 'e',
    };
    await (await plainProducer()).send({
      topic: queue,
      messages: [{ key: 'gone', value: null, headers, timestamp: '1234' }],
    });
    const { got, until } = listen();
    await until(1);
    expect(got[0]).toMatchObject({ body: null, key: 'gone', count: 1, event: { id: 'e' } });
    expect(got[0].position).toMatch(new RegExp(`^${queue}:\\d:0:1234$`));
    expect(Object.entries(got[0].headers)).toEqual([
      ['__proto__', 'p'],
      ['twice', '2'],
      ['bytes', '\ufffd'],
    ]);
  });

  it('hands over a batch that expands too far as it is, with the reason, and goes on', async () => {
    const { queue, listen, send, drained } = await scene(`${url}?maxDecompressedBytes=2000000`, { partitions: 1 });
    const messages = [{ value: Buffer.alloc(1_500_000) }, { value: Buffer.alloc(1_500_000) }];
    await (await plainProducer()).send({ topic: queue, messages, compression: CompressionTypes.GZIP });
    await send(['next']);
    const { got, until } = listen();
    await until(2);
    expect(got[0].headers['vetro-unreadable']).toMatch(/offsets 0 to 1 .* more than 2000000 bytes/);
    expect(got[0].body.length).toBeLessThan(10_000);
    expect(String(got[1].body)).toBe('next');
    await drained();
  });

  it('finishes one huge batch before it expands the next', async () => {
    const { queue, listen } = await scene(url, { partitions: 2 });
    const value = Buffer.alloc(50_000);
    const messages = [0, 1].flatMap((partition) => Array(200).fill({ partition, value }));
    await (await plainProducer()).send({ topic: queue, messages, compression: CompressionTypes.GZIP });
    const { got, until } = listen({ capacity: 10 });
    await until(400);
    expect(new Set(got.slice(0, 200).map(({ position }) => position.split(':')[1])).size).toBe(1);
  });

  it('leaves out aborted transactions, and commits past their markers', async () => {
    const { queue, listen, drained } = await scene(url, { partitions: 1 });
    const producer = await plainProducer({ transactionalId: queue, idempotent: true, maxInFlightRequests: 1 });
    for (const [value, end] of [
      ['a', 'commit'],
      ['b', 'abort'],
      ['c', 'commit'],
      ['d', 'abort'],
    ]) {
      const transaction = await producer.transaction();
      await transaction.send({ topic: queue, messages: [{ value }] });
      await transaction[end]();
    }
    const { got, until } = listen();
    await until(2);
    await drained();
    expect(texts(got)).toEqual(['a', 'c']);
  });
});
