import { Parser } from '@asyncapi/parser';
import {
  broker,
  destination,
  dispatch,
  executor,
  flow,
  key,
  onType,
  publish,
  queueSource,
  topicSource,
  z,
} from 'vetro';
import { describe, expect, it } from 'vitest';
import { orderPipeline } from '../order-pipeline.js';
import { asyncApiOf } from './asyncapi.js';
import { drawMermaid } from './mermaid.js';
import { drawText } from './text.js';

const Tree = z.object({
  at: z.date(),
  pair: z.tuple([z.string(), z.number().nullable()]),
  get children() {
    return z.array(Tree);
  },
});
const TREE = key('tree', Tree);
const SIZE = key('size', z.number());
const send = (name, target) => executor({ name, needs: [SIZE], publishes: [target], execute() {} });
const choose = executor({
  name: 'Choose "<b>"\x1b',
  pattern: {
    branches: {
      'size | big': [send('Fell', destination('felled', { schema: Tree }))],
      otherwise: [send('Order', destination('saplings', { queue: 'orders.incoming' }))],
    },
  },
  execute() {},
});
const trees = flow('trees', { input: TREE })
  .stage('measure', { concurrency: 2 }, executor({ name: 'Measure', needs: [TREE], gives: [SIZE], execute() {} }))
  .stage('route', choose).definition;

it('draws stages, branches and queues in a terminal', () => {
  expect(`\n${drawText(trees, 't-')}`).toBe(`
t-trees.incoming, POST /api/trees: gives tree
│
├─ measure (2 at a time)
│    Measure: needs tree; gives size
│
└─ route
     Choose "<b>"\\u001b
       ◇ size | big
         Fell: needs size
           ──▶ t-trees.felled
       ◇ otherwise
         Order: needs size
           ──▶ t-orders.incoming

Failures at any stage ──▶ t-trees.rejected, t-trees.dead
Any stage also deduplicates the messages for which an executor calls sql or write.`);
});

it('draws Mermaid in which names stay text, and a shared queue joins two flows', () => {
  const lines = drawMermaid([trees, orderPipeline.definition], '')
    .split('\n')
    .map((line) => line.trim());
  const idOf = (label) => lines.find((line) => line.includes(`"${label}"`)).match(/^\w+/)[0];
  const choice = idOf('Choose #34;#60;b#62;#34;#27;');
  expect(lines).toEqual(
    expect.arrayContaining([
      `${idOf('Measure')} -->|"size"| ${choice}`,
      `${choice} -->|"size #124; big"| ${idOf('Fell')}`,
      `${idOf('Order')} --> ${idOf('orders.incoming')}`,
      `${idOf('orders.incoming')} -->|"request"| ${idOf('ValidateOrder')}`,
      `${idOf('ProcessOrder')} --> ${idOf('orders.priority')}`,
    ]),
  );
});

it('writes AsyncAPI that the official parser accepts', async () => {
  const written = JSON.stringify(
    asyncApiOf([orderPipeline.definition, trees], 't-', { VETRO_BROKER_URL: 'amqp://me:secret@mq:5672/v?x=1' }),
  );
  const parser = new Parser();
  const { document, diagnostics } = await parser.parse(written);
  expect(diagnostics.filter(({ severity }) => severity <= 1)).toEqual([]);
  const payloadOf = (id) => document.channels().get(id).messages().all()[0].payload();
  expect(document.channels().get('orders.priority').address()).toBe('t-orders.priority');
  expect(payloadOf('orders.incoming').required()).toEqual(['customerId', 'items']);
  expect(payloadOf('trees.felled').properties().children.items().properties().at.format()).toBe('date-time');
  expect(document.servers().all()[0].host()).toBe('mq:5672');
  expect(written).not.toContain('secret');
  expect((await parser.parse(written.replace('"receive"', '"take"'))).document).toBeUndefined();
});

describe('sources and destinations on brokers', () => {
  const LEGACY = broker('legacy', { url: 'amqp://me:se/cret@rabbit:5672/shop' });
  const EVENTS = broker('events');
  const packed = { name: 'packed', contentType: 'application/x-packed', decode() {}, encode: () => '' };
  const EVENT = key('event', z.unknown());
  const PICKS = destination('picks', { exchange: 'depot', routingKey: 'pick.now', type: 'Pick', broker: LEGACY });
  const LEDGER = destination('ledger', { topic: 'Ledger', broker: EVENTS, format: packed, schema: z.number() });
  const billing = flow('billing', {
    input: EVENT,
    sources: [
      queueSource('bills/eu', { bind: [{ exchange: 'shop', routingKey: 'order.*' }], broker: LEGACY }),
      topicSource(/shop\..+/, { group: 'old', format: packed, keyFormat: packed }),
    ],
  }).stage(
    'route',
    dispatch(
      'ByType',
      { from: EVENT },
      onType('tree', TREE, publish(TREE, PICKS)),
      onType('size', SIZE, publish(SIZE, LEDGER)),
    ),
  ).definition;
  const audit = flow('audit', { input: SIZE, sources: [topicSource('Ledger', { broker: EVENTS })] }).stage(
    'check',
    executor({ name: 'Check', execute() {} }),
  ).definition;

  it('are drawn in a terminal', () => {
    expect(`\n${drawText(billing, 't-')}`).toContain(`
queue bills/eu on legacy (bound to shop by order.*)
topics /shop\\..+/ (packed; keys in packed; group old)
t-billing.incoming, POST /api/billing: gives event
│
└─ route
     ByType: needs event
       ◇ tree
         Publish tree: needs tree
           ──▶ exchange depot on legacy (routing key pick.now)
       ◇ size
         Publish size: needs size
           ──▶ topic Ledger on events (packed)
`);
  });

  it('are drawn in Mermaid, where a shared topic joins two flows', () => {
    const lines = drawMermaid([billing, audit], '').split(/\n */);
    const idOf = (label) => lines.find((line) => line.includes(`"${label}"`)).match(/^\w+/)[0];
    expect(lines).toEqual(
      expect.arrayContaining([
        `${idOf('exchange shop on legacy')} -->|"order.#42;"| ${idOf('queue bills/eu on legacy')}`,
        `${idOf('queue bills/eu on legacy')} -->|"event"| ${idOf('ByType')}`,
        `${idOf('Publish size')} -->|"packed"| ${idOf('topic Ledger on events')}`,
        `${idOf('topic Ledger on events')} -->|"size"| ${idOf('Check')}`,
      ]),
    );
  });

  it('are described in AsyncAPI that the official parser accepts, with no password', async () => {
    const env = { VETRO_BROKER_URL: 'kafka://k1:9092,k2:9092?password=a@secret' };
    const written = JSON.stringify(asyncApiOf([billing, audit], 't-', env));
    expect((await new Parser().parse(written)).diagnostics.filter(({ severity }) => severity <= 1)).toEqual([]);
    expect(written).not.toMatch(/cret/);
    const { servers, channels, operations, components } = JSON.parse(written);
    expect(servers).toMatchObject({
      broker: { host: 'k1:9092', protocol: 'kafka' },
      legacy: { host: 'rabbit:5672', protocol: 'amqp' },
      events: { host: '{host}', protocol: 'kafka' },
    });
    expect(channels).toMatchObject({
      'billing.incoming': { servers: [{ $ref: '#/servers/broker' }] },
      'legacy.queue.bills_eu': { address: 'bills/eu', description: 'Bound to the exchange shop by order.*.' },
      'events.topic.Ledger': { servers: [{ $ref: '#/servers/events' }], bindings: { kafka: { topic: 'Ledger' } } },
    });
    expect(operations['audit.receive.events.topic.Ledger'].bindings.kafka.groupId.enum).toEqual(['t-audit']);
    expect(operations['billing.send.legacy.exchange.depot'].bindings.amqp.cc).toEqual(['pick.now']);
    expect(components.messages['events.topic.Ledger'].contentType).toBe('application/x-packed');
    expect(components.schemas['legacy.queue.bills_eu.size']).toMatchObject({ type: 'number' });
  });
});
