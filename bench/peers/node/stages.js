// The order pipeline's rules for valid orders, over a batch of any size.
import Redis from 'ioredis';
import pg from 'pg';

export const PREFIX = `${process.env.VETRO_PREFIX ?? ''}orders.`;
const NAMES = ['validate', 'enrich', 'transform', 'route', 'operate'];
const PERCENT = { VIP: 85, PREMIUM: 90, STANDARD: 100 };
const MARK_DONE = `for _, key in ipairs(KEYS) do redis.call('set', key, 'done', 'EX', 3600) end`;
const cents = (money) => Number(money.replace('.', ''));
const money = (amount) => (amount / 100).toFixed(2);
const byId = ({ rows }) => new Map(rows.map((row) => [row.id, row]));

export function openStage(stage) {
  const sql = new pg.Pool({ connectionString: process.env.DATABASE_URL, max: 16 });
  const redis = stage === 'operate' ? new Redis(process.env.REDIS_URL, { enableAutoPipelining: true }) : undefined;
  const next = `${PREFIX}stage.${NAMES[NAMES.indexOf(stage) + 1]}`;

  const rules = {
    validate(orders) {
      for (const o of orders) {
        if (!o.customerId.trim() || !o.items.length || o.items.some((i) => i.quantity < 1)) throw new Error('invalid');
        o.id = o.orderId;
        o.orderId = undefined;
      }
    },
    async enrich(orders) {
      const lookUp = (table, ids) =>
        sql.query(`select * from ${table} where id = any($1)`, [[...new Set(ids)]]).then(byId);
      const [customers, products] = await Promise.all([
        lookUp(
          'customers',
          orders.map((o) => o.customerId),
        ),
        lookUp(
          'products',
          orders.flatMap((o) => o.items.map((i) => i.productId)),
        ),
      ]);
      for (const o of orders) {
        let subtotal = 0;
        for (const item of o.items) {
          ({ name: item.productName, price: item.unitPrice } = products.get(item.productId));
          subtotal += cents(item.unitPrice) * item.quantity;
        }
        Object.assign(o, { tier: customers.get(o.customerId).tier, subtotal: money(subtotal), warnings: [] });
      }
    },
    transform(orders) {
      for (const o of orders) o.total = money(Math.floor((cents(o.subtotal) * PERCENT[o.tier] + 50) / 100));
    },
    route(orders) {
      for (const o of orders)
        o.route = cents(o.total) > 100000 ? 'APPROVAL_REQUIRED' : o.tier === 'VIP' ? 'PRIORITY' : 'STANDARD';
    },
  };

  async function operate(all) {
    const done = await redis.mget(all.map((o) => PREFIX + o.id));
    const orders = all.filter((_, i) => !done[i]);
    const createdAt = new Date().toISOString();
    for (const o of orders) Object.assign(o, { status: 'PENDING', createdAt });
    const documents = orders.map((o) => JSON.stringify(o));
    await sql.query(
      `insert into orders (id, customer_id, total, route, document, status)
       select *, 'PENDING' from unnest($1::text[], $2::text[], $3::numeric[], $4::text[], string_to_array($5, E'\\n')) on conflict do nothing`,
      [...['id', 'customerId', 'total', 'route'].map((field) => orders.map((o) => o[field])), documents.join('\n')],
    );
    const queues = (o) => (o.route === 'APPROVAL_REQUIRED' ? ['approval'] : [o.route.toLowerCase(), 'stage.aggregate']);
    return orders.flatMap((order, i) =>
      queues(order).map((queue) => ({ queue: PREFIX + queue, order, json: documents[i] })),
    );
  }

  return {
    input: PREFIX + (stage === 'validate' ? 'incoming' : `stage.${stage}`),
    async execute(orders) {
      if (stage === 'operate') return operate(orders);
      await rules[stage](orders);
      return orders.map((order) => ({ queue: next, order }));
    },
    /** Call once the outputs are confirmed. */
    markDone: (orders) =>
      redis?.eval(
        MARK_DONE,
        orders.length,
        orders.map((o) => PREFIX + o.id),
      ),
  };
}
