import { testFlow } from 'vetro/testing';
import { afterEach, describe, expect, it } from 'vitest';
import { orderPipeline } from './order-pipeline.js';

const CATALOGUE = `
  insert into customers values ('vip', 'V', 'VIP'), ('premium', 'P', 'PREMIUM'), ('7', 'S', 'STANDARD');
  insert into products values ('lamp', 'Lamp', 19.99), ('desk', 'Desk', 500.00), ('pin', 'Pin', 0.05)`;

const order = (orderId, customerId, productId = 'lamp', quantity = 2) => ({
  orderId,
  customerId,
  items: [{ productId, quantity }],
});
const documentOf = (outcome) => JSON.parse(outcome.reply.body.slice(1));

describe.each([true, false])('the order pipeline, stages apart: %s', (apart) => {
  let kit;
  const start = async (env = {}) => {
    kit = await testFlow(orderPipeline, { sql: CATALOGUE, apart, env });
  };
  afterEach(() => kit.stop());

  it('prices, discounts and routes', async () => {
    await start();
    await kit.sendAll([
      order('a', 'vip'),
      order('b', 'premium', 'pin', 1),
      order(3, 7, 'desk', '2'),
      order('d', 7, 'desk', 3),
      order('e', 'vip', 'desk', 3),
    ]);
    const totals = (queue) => kit.outputs(queue).map(({ id, total }) => [id, total]);
    expect(totals('priority')).toEqual([['a', '33.98']]);
    expect(totals('standard').sort()).toEqual([
      ['3', '1000.00'],
      ['b', '0.05'],
    ]);
    expect(totals('approval').sort()).toEqual([
      ['d', '1500.00'],
      ['e', '1275.00'],
    ]);
    expect(kit.outputs('priority')[0]).toEqual({
      id: 'a',
      customerId: 'vip',
      status: 'PENDING',
      route: 'PRIORITY',
      items: [{ productId: 'lamp', productName: 'Lamp', quantity: 2, unitPrice: '19.99' }],
      subtotal: '39.98',
      total: '33.98',
      warnings: [],
      createdAt: '2030-01-01T00:00:00.000Z',
    });
  });

  it('answers a repeat with the first document, and refuses another request under the id', async () => {
    await start();
    const first = await kit.send(order('a', 'vip'));
    await kit.sql.query('update products set price = 1');
    await kit.advance(6000);
    const repeat = await kit.send({ ...order('a', 'vip'), note: 'ignored' });
    expect([first.status, repeat.status]).toEqual(['created', 'duplicate']);
    expect(documentOf(repeat)).toEqual(documentOf(first));
    expect(await kit.send(order('a', 'vip', 'lamp', 3))).toMatchObject({ status: 'conflict', code: 'conflict' });
    expect(kit.outputs('priority')).toHaveLength(1);
    expect(documentOf(await kit.send(order('b', 'vip'))).subtotal).toBe('2.00');
  });

  it('takes one of several equal orders in a batch', async () => {
    await start();
    await kit.sendAll([order('a', 'vip'), order('a', 'vip'), order('a', 'premium'), order('a', 'vip')]);
    expect([...kit.outputs('priority'), ...kit.outputs('standard')]).toHaveLength(1);
    expect((await kit.failures()).map(({ code }) => code)).toEqual(['conflict']);
  });

  it('lets a rejected id through once it is corrected', async () => {
    await start();
    expect(await kit.send(order('a', 'new'))).toMatchObject({
      status: 'rejected',
      stage: 'enrich',
      code: 'unknown_customer',
    });
    expect(kit.outputs('rejected')).toMatchObject([{ id: 'a', stage: 'enrich', reason: 'Customer not found: new' }]);
    await kit.sql.query("insert into customers values ('new', 'N', 'STANDARD')");
    expect((await kit.send(order('a', 'new'))).status).toBe('created');
    expect(await kit.failures()).toEqual([]);
  });

  it('names every bad field', async () => {
    await start();
    const outcome = await kit.send({
      orderId: 'a',
      customerId: ' ',
      items: [{ productId: 'x\0', quantity: 1.5 }, { quantity: 0 }],
    });
    expect(outcome).toMatchObject({ id: 'a', code: 'invalid', stage: 'validate' });
    expect(outcome.fields.map(({ path }) => path)).toEqual([
      'customerId',
      'items[0].productId',
      'items[0].quantity',
      'items[1].productId',
      'items[1].quantity',
    ]);
  });

  it('keeps or rejects an unknown product, and holds the limits', async () => {
    await start();
    expect(documentOf(await kit.send(order('a', 7, 'gone')))).toMatchObject({
      total: '0.00',
      items: [{ productName: 'Unknown' }],
      warnings: ['Product not found: gone'],
    });
    await kit.stop();
    await start({ ORDERS_UNKNOWN_PRODUCT: 'reject', ORDERS_MAX_ITEMS: '1' });
    expect((await kit.send(order('a', 7, 'gone'))).code).toBe('unknown_product');
    expect((await kit.send({ customerId: 7, items: Array(2).fill({ productId: 'pin', quantity: 1 }) })).code).toBe(
      'too_large',
    );
    expect((await kit.send(order('x'.repeat(201), 7))).code).toBe('too_large');
  });
});
