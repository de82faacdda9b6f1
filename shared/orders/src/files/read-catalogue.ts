import { type ByteSource, type DecimalMark, decimalMarkOf, readDecimal } from 'vetro';
import { Customer, type Product } from '../catalogue.js';
import { invalid, readCatalogueFile, show } from './catalogue-file.js';

/** A file's customers, or one `Rejection` that lists every problem with its line. */
export function readCustomers(source: ByteSource, fileName: string, encoding?: string): Promise<Customer[]> {
  return readCatalogueFile(source, fileName, encoding, {
    listName: 'customers',
    column: 'tier',
    readerFor: () => (value) => {
      const tier = Customer.shape.tier.options.find(
        (name) => typeof value === 'string' && name === value.trim().toUpperCase(),
      );
      if (!tier) throw invalid(`tier must be STANDARD, PREMIUM or VIP; found ${show(value)}`);
      return { tier };
    },
  });
}

/** A file's products, or one `Rejection` that lists every problem with its line. */
export function readProducts(source: ByteSource, fileName: string, encoding?: string): Promise<Product[]> {
  return readCatalogueFile(source, fileName, encoding, {
    listName: 'products',
    column: 'price',
    readerFor(values) {
      const mark = decimalMarkOf(values.filter((value) => typeof value === 'string'));
      return (value) => ({ price: readPrice(value, mark) });
    },
  });
}

function readPrice(value: unknown, mark: DecimalMark | undefined): string {
  let decimal: string | undefined;
  if (typeof value === 'number') decimal = readDecimal(String(value), '.');
  if (typeof value === 'string') decimal = readDecimal(value, mark);
  if (decimal === undefined) throw invalid(`price must be a number; found ${show(value)}`);
  if (decimal.startsWith('-')) throw invalid(`price ${show(value)} is negative`);
  // A spreadsheet's binary arithmetic writes 19.99 as 19.989999999999998.
  if (/\.\d\d(0{8}|9{8})/.test(decimal)) decimal = Number(decimal).toFixed(2);
  const [whole = '', cents = ''] = decimal.split('.');
  if (cents.length > 2) throw invalid(`price ${show(value)} has more than two decimals. Round it to cents`);
  if (whole.length > 12) throw invalid(`price ${show(value)} has more than 12 digits before the decimals`);
  return `${whole}.${cents.padEnd(2, '0')}`;
}
