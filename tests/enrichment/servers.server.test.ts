import { once } from 'node:events';
import { createServer } from 'node:http';
import { silentLog, systemClock } from '@vetro/core';
import { openDatabase, openRedis } from '@vetro/store';
import { createDatabase, describeWith, eventually, startProxy, uniquePrefix } from '@vetro/test-servers';
import { openTransport } from '@vetro/transport';
import {
  enrich,
  executor,
  flow,
  httpApi,
  inParallel,
  key,
  lookup,
  pollEnrich,
  polledQueue,
  queueRequest,
  readReply,
  redisRead,
  settings,
  start,
  strategies,
  z,
} from 'vetro';
import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest';

const TEXT = key('text', z.string());
const OUT = key('out', z.unknown());
const refuseBad = executor({
  name: 'RefuseBad',
  execute: (message) => message.get(TEXT).startsWith('bad') && message.reject('bad', 'It is bad'),
});
const asking = (resource) =>
  flow('asker', { input: TEXT, output: OUT }).stage('enrich', enrich(resource, { from: TEXT, into: OUT }));

/** Workers that share a database and a prefix. */
function fleet(settings) {
  const env = {
    PORT: '0',
    LOG_LEVEL: 'silent',
    VETRO_PREFIX: uniquePrefix(),
    VETRO_KAFKA_PARTITIONS: '2',
    ...settings,
  };
  let database;
  beforeAll(async () => {
    database = await createDatabase();
    env.DATABASE_URL = database.url;
  });
  afterAll(() => database.drop());
  async function run(definition, more = {}) {
    const running = await start(definition, { env: { ...env, ...more } });
    let stopped;
    const stop = () => (stopped ??= running.stop());
    onTestFinished(stop);
    return { ...running, stop };
  }
  return { env, run };
}

async function removeQueues(url, prefix) {
  if (!url?.startsWith('amqp')) return;
  const stems = ['asker', 'upper', 'poller'].flatMap((name) =>
    ['incoming', 'rejected', 'dead', 'stage.enrich', 'stage.enrich.replies'].map((queue) => `${name}.${queue}`),
  );
  const connection = await (await import('amqplib')).connect(url);
  const channel = await connection.createChannel();
  for (const queue of [...stems, 'words']) await channel.deleteQueue(prefix + queue);
  await connection.close();
}

function overBroker(url) {
  const { env, run } = fleet({ VETRO_BROKER_URL: url });
  const prefix = env.VETRO_PREFIX;
  afterAll(() => removeQueues(url, prefix));

  async function connect() {
    const database = await openDatabase(env.DATABASE_URL, { log: silentLog });
    const transport = await openTransport(url, { database, log: silentLog, clock: systemClock });
    onTestFinished(() => transport.close().then(() => database.close()));
    return transport;
  }

  it('gets each reply to the worker that asked, and leaves none behind', async () => {
    const toUpper = enrich((text) => text.toUpperCase(), { from: TEXT });
    const asker = asking(queueRequest('upper.incoming', { schema: z.string() }));
    const upper = flow('upper', { input: TEXT, output: TEXT }).stage('enrich', refuseBad, toUpper);
    const [first] = await Promise.all([run(asker), run(asker), run(upper)]);
    const words = Array.from({ length: 24 }, (_, at) => `w${at}`);
    const answers = [];
    for (let at = 0; at < words.length; at += 4)
      answers.push(...(await Promise.all(words.slice(at, at + 4).map((word) => first.send(word)))));
    expect(answers.map(readReply)).toEqual(words.map((word) => word.toUpperCase()));
    expect(await first.send('bad')).toMatchObject({ status: 'rejected', code: 'bad' });
    await expect(first.send('a', { header: {} })).rejects.toThrow("there is no option 'header'");

    const transport = await connect();
    const queue = `${prefix}asker.stage.enrich.replies`;
    const stray = (correlationId) => ({ queue, correlationId, body: Buffer.from('1') });
    const left = async () => (await first.sql.query('select correlation_id from vetro.replies')).rows;
    const gone = crypto.randomUUID();
    await transport.publish([stray('unknown'), stray(`${gone}.1`)]);
    await eventually(async () => expect(await left()).toEqual([{ correlation_id: `${gone}.1` }]));
    await first.sql.query("update vetro.replies set left_at = left_at - interval '1 hour'");
    await transport.publish([stray(`${gone}.2`)]);
    await eventually(async () => expect(await left()).toEqual([{ correlation_id: `${gone}.2` }]));
    await eventually(async () => (await transport.backlog(queue, queue)).messages === 0);
  });

  it('polls with no wait, and consumes an item only for a message that passes', async () => {
    const step = pollEnrich(polledQueue('words'), { from: TEXT, strategy: strategies.joined(':') });
    const poller = flow('poller', { input: TEXT, output: TEXT }).stage('enrich', step, refuseBad);
    const first = await run(poller);
    const transport = await connect();
    const words = ['"x"', '"y"'].map((text) => ({ queue: `${prefix}words`, key: 'k', body: Buffer.from(text) }));
    await transport.publish(words);
    expect(readReply(await first.send('a'))).toBe('a:x');
    expect(await first.send('bad')).toMatchObject({ status: 'rejected' });
    await first.stop();
    const second = await run(poller);
    expect(readReply(await second.send('b'))).toBe('b:y');
    expect(readReply(await second.send('c'))).toBe('c:null');
  });
}

describeWith('postgres', 'enrichment over Postgres queues', () => overBroker(undefined));
describeWith(['postgres', 'rabbitmq'], 'enrichment over RabbitMQ', ({ rabbitmq }) => overBroker(rabbitmq));
describeWith(['postgres', 'kafka'], 'enrichment over Kafka', ({ kafka }) => overBroker(kafka));

describeWith(['postgres', 'redis'], 'enrichment with Redis', (urls) => {
  const { env, run } = fleet({ REDIS_URL: urls.redis });
  let redis;
  const keys = (pattern) => redis.command('keys', env.VETRO_PREFIX + pattern);
  beforeAll(async () => {
    redis = await openRedis(urls.redis, silentLog);
  });
  afterAll(async () => {
    for (const name of await keys('*')) await redis.command('del', name);
    await redis.close();
  });

  it('reads JSON, text and hashes', async () => {
    await redis.command('set', `${env.VETRO_PREFIX}s:a`, '{"n":1}');
    await redis.command('hset', `${env.VETRO_PREFIX}h:a`, 'f', 'v');
    const read = (format, stem) => redisRead(format, { key: (id) => `${stem}:${id}`, format });
    const running = await run(
      asking(inParallel({ json: read('json', 's'), text: read('text', 's'), hash: read('hash', 'h') })),
    );
    expect(readReply(await running.send('a'))).toEqual({ json: { n: 1 }, text: '{"n":1}', hash: { f: 'v' } });
    expect(readReply(await running.send('b'))).toEqual({ json: null, text: null, hash: null });
  });

  it('reads a server of its own, named by a setting, with no prefix', async () => {
    await redis.command('set', `${env.VETRO_PREFIX}own`, '7');
    const OWN = settings({ REDIS_URL: z.string() });
    const own = redisRead('own', { key: (id) => id, uses: [OWN], url: ({ use }) => use(OWN).REDIS_URL });
    const running = await run(asking(own));
    expect(readReply(await running.send(`${env.VETRO_PREFIX}own`))).toBe(7);
  });

  it('shares a cache between workers, and gets past a spoilt entry and an outage', async () => {
    const loads = [];
    async function load(ids) {
      loads.push(...ids);
      return new Map(ids.filter((id) => id !== 'none').map((id) => [id, { at: new Date(5) }]));
    }
    const dates = lookup('dates', { load, cache: { ttlMs: 600_000, in: 'redis' } });
    const asker = asking(async (id, context) => (await context.lookup(dates, id))?.at.getTime() ?? null);
    const first = await run(asker);
    for (const id of ['a', 'none', 'none']) await first.send(id);
    await first.stop();
    const proxy = await startProxy(urls.redis);
    onTestFinished(() => proxy.close());
    const second = await run(asker, { REDIS_URL: proxy.url });
    expect(readReply(await second.send('a'))).toBe(5);
    expect(loads).toEqual(['a', 'none', 'none']);

    const [entry] = await keys('asker/lookup/*');
    expect(await redis.command('pttl', entry)).toSatisfy((ms) => ms > 0 && ms <= 600_000);
    await redis.command('set', entry, '{');
    expect(readReply(await second.send('a'))).toBe(5);
    proxy.cut();
    expect(readReply(await second.send('a'))).toBe(5);
    expect(loads.slice(3)).toEqual(['a', 'a']);
  });

  it('passes the trace on to an API', async () => {
    const server = createServer((request, response) => response.end(JSON.stringify(request.headers.traceparent ?? '')));
    await once(server.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => void server.close());
    const running = await run(asking(httpApi('echo', { url: `http://127.0.0.1:${server.address().port}` }).get('/')));
    const trace = `00-${'a1'.repeat(16)}-`;
    const outcome = await running.send('a', { headers: { traceparent: `${trace}${'b2'.repeat(8)}-01` } });
    expect(readReply(outcome)).toContain(trace);
  });
});
