export const FORMATS = ['csv', 'json', 'xml'] as const;
export type Format = (typeof FORMATS)[number];

type Row = Readonly<Record<string, string | number>>;

export const times = <Value>(count: number, make: (at: number) => Value): Value[] =>
  Array.from({ length: count }, (_, at) => make(at));

const elementsOf = (row: Row): string =>
  Object.entries(row)
    .map(([name, value]) => `<${name}>${value}</${name}>`)
    .join('');

const csvOf = (rows: readonly Row[]): string =>
  [Object.keys(rows[0] ?? {}), ...rows.map(Object.values)].map((cells) => cells.join()).join('\n');

export function ordersFile(format: Format, count: number): string {
  const item = { productId: 'p-1', quantity: 2 };
  const heads = times(count, (at) => ({ orderId: `o-${at}`, customerId: 'c-1' }));
  if (format === 'csv') return csvOf(heads.map((head) => ({ ...head, ...item })));
  if (format === 'json') return JSON.stringify(heads.map((head) => ({ ...head, items: [item] })));
  const items = `<items><item>${elementsOf(item)}</item></items>`;
  return `<orders>${heads.map((head) => `<order>${elementsOf(head)}${items}</order>`).join('')}</orders>`;
}

export function productsFile(format: Format, count: number): string {
  const rows = times(count, (at) => ({ id: `p-${at}`, name: `Product ${at}`, price: '19.99' }));
  if (format === 'csv') return csvOf(rows);
  if (format === 'json') return JSON.stringify(rows);
  return `<products>${rows.map((row) => `<product>${elementsOf(row)}</product>`).join('')}</products>`;
}
