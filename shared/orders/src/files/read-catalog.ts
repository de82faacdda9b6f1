import { type ByteSource, type DecimalMark, decimalMarkOf, readDecimal } from 'vetro';
import { invalid, readCatalogFile, show } from './catalog-file.js';

const TIERS = ['STANDARD', 'PREMIUM', 'VIP'] as const;

export interface CustomerRow {
  readonly id: string;
  readonly name: string;
  readonly tier: (typeof TIERS)[number];
}

export interface ProductRow {
  readonly id: string;
  readonly name: string;
  /** Exact, with two decimals. */
  readonly price: string;
}

/** A file's customers, or one `Rejection` that lists every problem with its line. */
export function readCustomers(source: ByteSource, fileName: string, encoding?: string): Promise<CustomerRow[]> {
  return readCatalogFile(source, fileName, encoding, {
    listName: 'customers',
    column: 'tier',
    readerFor: () => (value) => {
      const tier = TIERS.find((name) => typeof value === 'string' && name === value.trim().toUpperCase());
      if (!tier) throw invalid(`tier must be STANDARD, PREMIUM or VIP; found ${show(value)}`);
      return { tier };
    },
  });
}

/** A file's products, or one `Rejection` that lists every problem with its line. */
export function readProducts(source: ByteSource, fileName: string, encoding?: string): Promise<ProductRow[]> {
  return readCatalogFile(source, fileName, encoding, {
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
