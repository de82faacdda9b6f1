// One contender: the same flow, reading its own input topic or a foreign one.
import { flow, formats, key, save, schemaRegistry, start, topicSource, writer, z } from 'vetro';

const { topic, registry, env } = JSON.parse(process.argv[2] ?? '');

const Item = z.object({ productId: z.string(), quantity: z.number() });
const ORDER = key('order', z.object({ orderId: z.string(), customerId: z.string(), items: z.array(Item) }));
const orders = writer('orders', (/** @type {{ orderId: string }[]} */ rows, { sql }) =>
  sql.query('insert into orders (id) select unnest($1::text[])', [rows.map(({ orderId }) => orderId)]),
);
const format = registry ? formats.avro({ registry: schemaRegistry('bench', { url: registry }) }) : undefined;
const sources = topic ? [topicSource(topic, { format })] : [];

await start(
  flow('bench', { input: ORDER, id: ({ orderId }) => orderId, sources }).stage('operate', save(ORDER, orders)),
  { env },
);
process.send?.('started');
process.on('message', () => process.send?.(process.resourceUsage().maxRSS / 1024));
