import { Parser } from '@asyncapi/parser';
import { destination, executor, flow, key, z } from 'vetro';
import { expect, it } from 'vitest';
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
  const written = JSON.stringify(asyncApiOf([orderPipeline.definition, trees], 't-', 'amqp://me:secret@mq:5672/v?x=1'));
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
