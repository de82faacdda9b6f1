import { expect, it } from 'vitest';
import { readCustomers, readProducts } from './read-catalogue.js';

const file = (text) => [Buffer.from(text)];

it('reads customers as typed, and a repeated row once', async () => {
  expect(await readCustomers(file('ID;Name;Tier\n007; Zoë ;vip\n007;Zoë;VIP'), 'c.csv')).toEqual([
    { id: '007', name: 'Zoë', tier: 'VIP' },
  ]);
});

it('takes each list from a file with both', async () => {
  const both = '{"customers":[{"ID":1,"name":"A","tier":"Premium"}],"products":[{"id":"p","name":"B","price":5.1}]}';
  expect(await readCustomers(file(both), 'a.json')).toEqual([{ id: '1', name: 'A', tier: 'PREMIUM' }]);
  expect(await readProducts(file(both), 'a.json')).toEqual([{ id: 'p', name: 'B', price: '5.10' }]);
});

it('settles a price from the others', async () => {
  const products = await readProducts(file('id;name;price\na;A;1.234\nb;B;9,5 €\nc;C;19,989999999999998'), 'p.csv');
  expect(products.map(({ price }) => price)).toEqual(['1234.00', '9.50', '19.99']);
  await expect(readProducts(file('id;name;price\na;A;1,234'), 'p.csv')).rejects.toThrow(/line 2: "1,234" could be/);
});

it('lists every problem with its line', async () => {
  const rows = [
    'a,A,1',
    'a,A,2',
    'b,B,-1',
    'c,C,0.125',
    'd,\0,1',
    `${'e'.repeat(201)},E,1`,
    ',F,free',
    'g,G,1,5',
    '"h',
  ];
  const error = await readProducts(file(`id,name,price\n${rows.join('\n')}`), 'p.csv').catch((thrown) => thrown);
  expect(error.message.split('\n')).toEqual(
    [
      /^p.csv, line 3: .*also on line 2/,
      /line 4: .*negative/,
      /line 5: .*two decimals/,
      /line 6: .*NUL/,
      /line 7: .*200 characters/,
      /line 8: id is missing/,
      /line 8: price must be a number/,
      /line 9: .*4 cells/,
      /line 10: a quote/,
    ].map((reason) => expect.stringMatching(reason)),
  );
});

it('refuses an empty file and an unknown tier', async () => {
  await expect(readCustomers(file(''), 'c.csv')).rejects.toThrow('c.csv has no customers');
  await expect(readCustomers(file('id,name,tier\na,A,gold'), 'c.csv')).rejects.toThrow(/line 2: .*"gold"/);
});
