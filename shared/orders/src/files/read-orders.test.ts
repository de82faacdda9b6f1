import { expect, it } from 'vitest';
import { readOrders } from './read-orders.js';

async function read(text, name = '-', options = {}) {
  const records = [];
  for await (const record of readOrders([Buffer.from(text)], name, options)) {
    records.push('error' in record ? `${record.line}: ${record.error.message}` : record.value);
  }
  return records;
}
const header = 'orderId,customerId,productId,quantity\n';
const item = (productId, quantity) => ({ productId, quantity });
const order = { orderId: '007', customerId: '01', items: [item('a', 2), item('b', 1)] };
const xml = `<order><orderId>007</orderId><customerId>01</customerId><items>
  <item><productId>a</productId><quantity>2</quantity></item><item productId="b" quantity="1"/></items></order>`;

it.each([
  ['one JSON object', JSON.stringify(order, null, 2)],
  ['a wrapped list', JSON.stringify({ count: 1, orders: [order] })],
  ['a quantity in quotes', JSON.stringify(order).replace(':2', ':"2"')],
  ['CSV', `${header}007,01,a,2\n007,01,b,1`],
  ['a spreadsheet', 'Orders, March\n\nQuantity;Order ID;customer_id;PRODUCT ID\n2,0;007;01;a\n;;;\n1;007;;b\n'],
  ['XML', `<orders><exported>today</exported>${xml}</orders>`],
  ['one XML order', xml],
])('reads %s', async (_name, text) => expect(await read(text)).toEqual([order]));

it('makes an order of each row with no orderId, and leaves a bad quantity to the pipeline', async () => {
  expect(await read(`${header},c,a,2.0\n,c,a,2.5\n,c,a,two`)).toStrictEqual(
    [2, '2.5', 'two'].map((quantity) => ({ customerId: 'c', items: [item('a', quantity)] })),
  );
});

it.each([
  ['o,d,b,1', /^2: Line 3: .*two customers, "c" and "d"/],
  ['o,c,b,1,5', /^2: Line 3: The row has 5 cells/],
  ['o,c,b,"1,000"', /^2: Line 3: .*could be 1000 or 1/],
  ['o,c,1.23457E+11,1', /rounded by a spreadsheet/],
  [`o,c,${'b'.repeat(90)},1`, /order is larger than the limit/],
])('never gives part of an order: %s', async (row, reason) => {
  expect(await read(`${header}o,c,a,1\n${row}\no,c,z,1\np,c,a,1`, 'a.csv', { maxBytes: 100 })).toEqual([
    expect.stringMatching(reason),
    { orderId: 'p', customerId: 'c', items: [item('a', 1)] },
  ]);
});

it('names a missing column', async () => {
  await expect(read('customerId,sku,quantity\nc,a,1', 'a.csv')).rejects.toThrow(/a.csv, line 1: .*productId.*"sku"/);
});
