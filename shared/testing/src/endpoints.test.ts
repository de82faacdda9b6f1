import {
  broker,
  dependency,
  destination,
  dispatch,
  executor,
  flow,
  formats,
  key,
  onType,
  publish,
  queueSource,
  swap,
  topicSource,
  z,
} from 'vetro';
import { testExecutor, testFlow } from 'vetro/testing';
import { afterEach, expect, it } from 'vitest';

const MARKER = dependency('marker', { start: () => Promise.reject(new Error('There is no server')) });
/** Async, binary and in need of a dependency, as a registry's formats are. */
const marked = {
  name: 'marked',
  uses: [MARKER],
  encode: async (value, { use }) => Buffer.concat([Buffer.of(use(MARKER)), Buffer.from(JSON.stringify(value))]),
  async decode(bytes, { use }) {
    if (bytes[0] !== use(MARKER)) throw new Error('The marker is missing');
    return JSON.parse(bytes.subarray(1).toString());
  },
};
const EVENT = key('event', z.unknown());
const PICK = key('pick', z.object({ zone: z.string() }));
const LEGACY = broker('legacy');
const PICKS = destination('picks', { exchange: 'depot', routingKey: ({ zone }) => `pick.${zone}`, broker: LEGACY });
const MIRROR = destination('mirror', { topic: 'Mirror', format: marked, keyFormat: marked, type: 'row.changed' });
const PLAIN = destination('plain', { topic: 'Plain' });
const ROWS = topicSource(/db\..+/, { name: 'rows', format: marked, keyFormat: marked, tombstones: 'pass' });
const mirror = executor({
  name: 'Mirror',
  needs: [EVENT],
  publishes: [MIRROR],
  execute(message, { publish }) {
    const key = JSON.parse(message.origin.key);
    publish(MIRROR, EVENT, { key, tombstone: message.get(EVENT) === null });
  },
});
const sources = [
  ROWS,
  queueSource('depot', { broker: LEGACY }),
  topicSource('events', { format: formats.cloudEvents(), tombstones: 'skip' }),
];
const depot = flow('depot', { input: EVENT, sources })
  .stage('receive', executor({ name: 'Receive', execute() {} }))
  .stage(
    'route',
    dispatch(
      'ByTopic',
      { from: EVENT, by: 'topic' },
      onType(/db\..+/, EVENT, mirror),
      onType('depot', PICK, publish(PICK, PICKS)),
      onType('events', EVENT, publish(EVENT, PLAIN)),
    ),
  );

let kit;
const start = async () => {
  kit = await testFlow(depot, { swaps: [swap(MARKER, 0xff)] });
};
afterEach(() => kit?.stop());

it('delivers values and tombstones through formats, and decodes what was published', async () => {
  await start();
  const record = { topic: 'db.users', key: { id: 7 } };
  expect(await kit.deliver(ROWS, { name: 'Ada' }, record)).toMatchObject({ status: 'created', id: 'db.users:0:0' });
  expect(await kit.deliver('rows', null, { ...record, tombstone: true })).toMatchObject({ status: 'created' });
  expect(kit.published(MIRROR)).toMatchObject([
    { key: { id: 7 }, type: 'row.changed', body: { name: 'Ada' }, bytes: Buffer.from('\xff{"name":"Ada"}', 'latin1') },
    { key: { id: 7 }, body: null, bytes: null },
  ]);
  expect(kit.visits().at(-1).message.origin).toMatchObject({ name: 'db.users', partition: 0, offset: 1 });
  expect(await kit.redeliver('receive')).toBe(2);
  await kit.assertIdempotent();
});

it('delivers bytes as they are', async () => {
  await start();
  const outcome = await kit.deliver(ROWS, Buffer.of(1, 2), { topic: 'db.users' });
  expect(outcome).toMatchObject({ status: 'rejected', code: 'unreadable', reason: 'The marker is missing' });
});

it('gives a queue its routing key, type and headers, and shows those of an exchange', async () => {
  await start();
  const origin = { exchange: 'shop', routingKey: 'order.placed', type: 'Placed' };
  await kit.deliver('depot', { zone: 'b' }, { ...origin, id: 'm-1', replyTo: 'answers', headers: { Tenant: 'x' } });
  expect(kit.visits('m-1').at(-1).message).toMatchObject({ origin, headers: { tenant: 'x' } });
  expect(kit.published({ queue: 'answers' })).toMatchObject([{ headers: { 'vetro-outcome': 'created' } }]);
  expect(kit.published('picks')).toMatchObject([{ id: 'm-1', routingKey: 'pick.b', body: { zone: 'b' } }]);
});

it('delivers CloudEvents, keeps a binary key on the output, and skips a tombstone', async () => {
  await start();
  const key = Buffer.of(0xfe, 0);
  await kit.deliver('events', 5, { type: 'counted', key, event: { id: 'e-1', source: '/shop' } });
  expect(kit.visits('e-1')[0].message.origin).toMatchObject({ type: 'counted', source: '/shop', key: 'base64:/gA=' });
  expect(await kit.deliver('events', null, { tombstone: true })).toBeUndefined();
  expect(kit.published(PLAIN)).toMatchObject([{ key, body: 5 }]);
  await kit.assertFailures([]);
});

it('refuses a delivery that no broker could make', async () => {
  await start();
  await expect(kit.deliver('row', 1)).rejects.toThrow("no topic or queue source 'row'. It has rows, depot, events");
  await expect(kit.deliver(ROWS, 1)).rejects.toThrow('Give the option `topic`');
  await expect(kit.deliver(ROWS, 1, { topic: 'old.db.users' })).rejects.toThrow('does not read the topic');
  await expect(kit.deliver('events', 1, { routingKey: 'a' })).rejects.toThrow('has no routingKey');
  await expect(kit.deliver('events', 1, { tombstones: true })).rejects.toThrow("no option 'tombstones'");
});

it('gives one executor an origin', async () => {
  const { outputs } = await testExecutor(mirror, {
    given: (message) => message.set(EVENT, 'x'),
    origin: { key: '7' },
    swaps: [swap(MARKER, 0xff)],
  });
  expect(outputs(MIRROR)).toEqual(['x']);
});
