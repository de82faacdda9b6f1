import { describeWith, eventually, startProxy } from '@vetro/test-servers';
import {
  broker,
  destination,
  executor,
  type Format,
  flow,
  formats,
  key,
  type Origin,
  Outage,
  publish,
  queueSource,
  topicSource,
  z,
} from 'vetro';
import { expect, it, onTestFinished } from 'vitest';
import { rig } from './rig.js';

const SHOP = broker('shop');
const DEPOT = broker('depot');
const Order = z.object({ id: z.string(), zone: z.string().default('north') });
const ORDER = key('order', Order);
const order = (id: string, zone?: string) => JSON.stringify({ id, zone });
const step = (execute, more = {}) => executor({ name: 'Step', needs: [ORDER], execute, ...more });

describeWith(['postgres', 'kafka', 'rabbitmq'], 'a flow between brokers that it does not own', (urls) => {
  it('goes from an exchange to a topic, with its origin in every stage, retry and replay', async () => {
    const scene = await rig(urls);
    const [exchange, topic, queue] = [await scene.exchange('shop'), await scene.topic('ledger'), scene.queueName('in')];
    const LEDGER = destination('ledger', {
      schema: Order,
      broker: SHOP,
      topic,
      key: ({ zone }) => zone,
      type: 'booked',
    });
    const origins: Origin[] = [];
    const book = step(
      (message, context) => {
        const seen = origins.push(message.origin);
        if (seen === 1) throw new Error('not yet');
        if (seen === 2) return message.reject('early', 'not yet');
        context.publish(LEDGER, ORDER, { headers: { Tenant: 'a', ce_subject: 'o-1' } });
      },
      { publishes: [LEDGER] },
    );
    const sources = [queueSource(queue, { broker: DEPOT, bind: [{ exchange, routingKey: 'order.*' }] })];
    await scene.start(
      flow('f', { input: ORDER, sources })
        .stage(
          'a',
          step(() => {}),
        )
        .stage('b', book),
    );
    scene.channel.publish(exchange, 'order.a|b%"', Buffer.from(order('o-1')), { messageId: 'm-1', type: 'Placed' });
    await eventually(async () => expect(await scene.failures('f')).toMatchObject([{ id: 'm-1', code: 'early' }]));
    await scene.replay('f', 'm-1');

    const records = await scene.records(topic);
    await eventually(() => expect(records).toHaveLength(1));
    const { key: recordKey, value, headers = {} } = records[0] ?? {};
    expect([recordKey, value, headers.Tenant, headers.ce_type, headers.ce_subject, headers.ce_id].map(String)).toEqual([
      ...['north', order('o-1', 'north'), 'a', 'booked', 'o-1', 'm-1'],
    ]);
    expect(origins).toEqual(Array(3).fill({ name: queue, exchange, routingKey: 'order.a|b%"', type: 'Placed' }));
  });

  it('goes from a topic to an exchange, and keeps an unroutable output until it can be replayed', async () => {
    const scene = await rig(urls);
    const [exchange, topic] = [await scene.exchange('depot'), await scene.topic('orders')];
    const to = { schema: Order, broker: DEPOT, exchange, routingKey: ({ zone }) => `pick.${zone}` };
    const steps = [
      publish(ORDER, destination('picks', { ...to, type: 'Pick' })),
      publish(ORDER, destination('news', { ...to, routingKey: 'news', unroutable: 'drop' })),
    ] as const;
    const north = await scene.bound(exchange, 'pick.north');
    await scene.produce(topic, { value: order('a', 'south') }, { value: order('b') });
    const sources = [topicSource(topic, { broker: SHOP, group: topic })];
    await scene.start(flow('f', { input: ORDER, id: ({ id }) => id, sources }).stage('a', ...steps));
    await eventually(() => expect(north).toMatchObject([{ properties: { messageId: 'b', type: 'Pick' } }]));
    const refusal = { id: 'a', code: 'refused', reason: expect.stringContaining('pick.south') };
    await eventually(async () => expect(await scene.failures('f')).toMatchObject([refusal]));

    const south = await scene.bound(exchange, 'pick.south');
    await scene.replay('f', 'a');
    await eventually(() => expect(south).toMatchObject([{ fields: { routingKey: 'pick.south' } }]));
    expect([north.length, await scene.failures('f')]).toEqual([1, []]);
  });

  it('keeps text, binary and long keys on its outputs, and passes tombstones on', async () => {
    const scene = await rig(urls);
    const [input, topic] = [await scene.topic('in'), await scene.topic('out')];
    const ROW = key('row', Order.nullable());
    const OUT = destination('out', { broker: SHOP, topic });
    const mirror = executor({
      name: 'Mirror',
      needs: [ROW],
      publishes: [OUT],
      execute: (message, context) => context.publish(OUT, ROW, message.get(ROW) ? undefined : { tombstone: true }),
    });
    const keys = [Buffer.from('row-1'), Buffer.from([0, 0xff, 1]), Buffer.from('k'.repeat(500))];
    await scene.produce(input, ...keys.flatMap((one) => [order('a', 'z'), null].map((value) => ({ key: one, value }))));
    const sources = [topicSource(input, { broker: SHOP, group: input, tombstones: 'pass' })];
    const wait = executor({ name: 'Nothing', execute() {} });
    await scene.start(flow('f', { input: ROW, sources }).stage('a', wait).stage('b', mirror));
    const records = await scene.records(topic);
    await eventually(() => expect(records).toHaveLength(6));
    for (const one of keys) {
      const values = records.filter((record) => record.key?.equals(one)).map(({ value }) => value && String(value));
      expect(values).toEqual([order('a', 'z'), null]);
    }
  });

  it('waits out a registry, rejects bad bytes alone, and reads a replay or an edit again', async () => {
    const scene = await rig(urls);
    const topic = await scene.topic('in');
    let calls = 0;
    let knowsVersion2 = false;
    const format: Format = {
      name: 'versioned',
      async decode(bytes) {
        if (++calls <= 8) throw new Outage('the registry is down');
        if (bytes[0] === 3) return JSON.parse(`${'['.repeat(100)}${']'.repeat(100)}`);
        if (bytes[0] !== 1 && !(bytes[0] === 2 && knowsVersion2)) throw new Error(`no version ${bytes[0]}`);
        return { id: bytes.subarray(2).toString() };
      },
    };
    const encoded = (version: number, id: string) => ({ value: Buffer.from([version, 0xff, ...Buffer.from(id)]) });
    await scene.produce(
      topic,
      encoded(1, 'a'),
      encoded(2, 'b'),
      encoded(9, 'c'),
      encoded(3, 'd'),
      { value: null },
      encoded(1, 'e'),
    );
    const seen: string[] = [];
    const note = step((message) => seen.push(`${message.get(ORDER).id}@${message.origin.offset}/${message.attempt}`));
    const sources = [topicSource(topic, { broker: SHOP, group: topic, format, tombstones: 'skip' })];
    await scene.start(flow('f', { input: ORDER, sources }).stage('a', note));
    await eventually(async () => expect([seen, (await scene.failures('f')).length]).toEqual([['a@0/1', 'e@5/1'], 3]));
    const [second, unknown, deep] = (await scene.failures('f')).sort((a, b) => a.id.localeCompare(b.id));
    expect([second, unknown, deep]).toMatchObject([
      { code: 'unreadable', reason: 'no version 2' },
      { code: 'unreadable', reason: 'no version 9' },
      { code: 'too_large' },
    ]);

    knowsVersion2 = true;
    await scene.replay('f', second?.id as string);
    await scene.replay('f', unknown?.id as string, order('typed'));
    await eventually(() => expect(seen.slice(2).sort()).toEqual(['b@1/1', 'typed@2/1']));
    await eventually(async () => expect(await scene.failures('f')).toMatchObject([{ code: 'too_large' }]));
  });

  it.each(['north', undefined])(
    'tells events apart by source and id, and knows those that the first release saved (zone: %s)',
    async (zone) => {
      const scene = await rig(urls);
      const topic = await scene.topic('events');
      const migrations = [{ version: 1, name: 'saved', sql: 'create table saved (id text, name text)' }];
      const save = step((message, { sql }) =>
        sql.query('insert into saved values ($1, $2)', [message.id.replace(/@.+/, '@'), message.get(ORDER).id]),
      );
      const sources = [topicSource(topic, { broker: SHOP, group: topic })];
      await scene.start(flow('f', { input: ORDER, sources, migrations, partitionBy: () => 'all' }).stage('a', save));
      const event = (source: string, id: string, name: string) => ({
        value: order(name, zone),
        headers: { ce_specversion: '1.0', ce_type: 'made', ce_source: source, ce_id: id },
      });
      const saved = async () =>
        (await scene.database.query('select id, name from saved', [], { arrays: true })).rows.map(String);
      await scene.produce(topic, event('/north', 'old', 'lamp'));
      await eventually(async () => expect(await saved()).toEqual(['old,lamp']));
      // The first release kept only the inbox row.
      await scene.database.query('delete from vetro.event_ids');

      const round = [
        ...[event('/south', 'old', 'desk'), event('/north', 'old', 'lamp')],
        ...[event('/north', '1', 'same'), event('/south', '1', 'same')],
      ];
      await scene.produce(topic, ...round, ...round.toReversed(), event('/north', 'last', 'end'));
      await eventually(async () =>
        expect(await saved()).toEqual(['old,lamp', 'old@,desk', '1,same', '1@,same', 'last,end']),
      );
      expect(await scene.failures('f')).toEqual([]);
    },
  );

  it('replays with the format of a source whose topics have changed, and leaves a listed topic out of a pattern', async () => {
    const scene = await rig(urls);
    const [first, second] = [await scene.topic('one'), await scene.topic('two')];
    const TEXT = key('text', z.string());
    const seen: string[] = [];
    const reading = (sources, execute) => flow('f', { input: TEXT, sources }).stage('a', { name: 'Step', execute });
    const common = { broker: SHOP, group: first };
    const refusing = reading([topicSource(first, { ...common, format: formats.text() })], (message) =>
      message.reject('no', 'no'),
    );
    const before = await scene.start(refusing);
    await scene.produce(first, { value: '"quoted"' });
    await eventually(async () => expect(await scene.failures('f')).toHaveLength(1));
    await before.stop();

    const sources = [
      topicSource([first, second], { ...common, format: formats.text() }),
      topicSource(new RegExp(`${scene.prefix}.*`), { broker: SHOP, group: second }),
    ];
    await scene.start(reading(sources, (message) => seen.push(message.get(TEXT))));
    await scene.replay('f', (await scene.failures('f'))[0]?.id as string);
    await scene.produce(await scene.topic('three'), { value: '"json"' });
    await eventually(() => expect(seen.toSorted()).toEqual(['"quoted"', 'json']));
  });

  it('answers on the broker that a request came from, whatever its reply-to address says', async () => {
    const scene = await rig(urls);
    const [exchange, queue] = [await scene.exchange('private'), scene.queueName('requests')];
    const leaked = await scene.bound(exchange, '#');
    await scene.channel.assertQueue(queue);
    const answers: string[] = [];
    await scene.channel.consume('amq.rabbitmq.reply-to', (answer) => answers.push(String(answer?.content)), {
      noAck: true,
    });
    const sources = [queueSource(queue, { broker: DEPOT })];
    await scene.start(
      flow('f', { input: ORDER, output: ORDER, sources }).stage(
        'a',
        step(() => {}),
      ),
    );
    for (const replyTo of [`exchange://depot/${exchange}`, 'amq.rabbitmq.reply-to'])
      scene.channel.sendToQueue(queue, Buffer.from(order('a', 'z')), { replyTo, messageId: replyTo });
    await eventually(() => expect(answers).toEqual([order('a', 'z')]));
    expect(leaked).toEqual([]);
  });

  it('starts while a broker is down, and holds up only what needs it', async () => {
    const scene = await rig(urls);
    const [exchange, topic] = [await scene.exchange('depot'), await scene.topic('orders')];
    const picks = await scene.bound(exchange, '#');
    const proxy = await startProxy(urls.rabbitmq);
    onTestFinished(() => proxy.close());
    proxy.cut();
    const PICKS = destination('picks', { broker: DEPOT, exchange });
    const send = step((message, context) => message.id === 'pick' && context.publish(PICKS, ORDER), {
      publishes: [PICKS],
      once: true,
    });
    const seen: string[] = [];
    const sources = [topicSource(topic, { broker: SHOP, group: topic })];
    const tested = flow('f', { input: ORDER, id: ({ id }) => id, sources })
      .stage('a', send)
      .stage(
        'b',
        step(({ id }) => seen.push(id)),
      );
    await scene.start(tested, { DEPOT_BROKER_URL: proxy.url });
    await scene.produce(topic, { value: order('pick') }, { value: order('other') });
    await eventually(() => expect(seen).toContain('other'));
    expect(picks).toEqual([]);
    proxy.restore();
    await eventually(() => expect(picks).toMatchObject([{ properties: { messageId: 'pick' } }]));
    expect(await scene.failures('f')).toEqual([]);
  });

  it('names everything that is missing or unfit at start-up', async () => {
    const scene = await rig(urls);
    const [topic, exchange] = [`${scene.prefix}no-topic`, `${scene.prefix}no-exchange`];
    const sends = publish(ORDER, destination('out', { broker: DEPOT, exchange }));
    const reading = (source) => flow('f', { input: ORDER, sources: [source] }).stage('a', sends);
    const missing = await scene.start(reading(topicSource(topic, { broker: SHOP }))).catch(String);
    expect(missing).toContain(topic);
    expect(missing).toContain(exchange);
    await expect(scene.start(reading(topicSource(topic)))).rejects.toThrow('needs Kafka');
    await expect(scene.start(reading(topicSource(topic, { broker: DEPOT })))).rejects.toThrow(
      /needs Kafka.*depot|depot.*Kafka/is,
    );
    await expect(scene.start(reading(topicSource(topic, { broker: broker('oldShop') })))).rejects.toThrow(
      'OLD_SHOP_BROKER_URL',
    );
  });
});
