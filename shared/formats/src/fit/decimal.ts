import { Rejection } from '@vetro/core';
import { quote } from '../quote.js';

/** The character before a number's fraction. */
export type DecimalMark = '.' | ',';

/** A number's exact value under each mark that it can be read with. */
type Readings = Partial<Record<DecimalMark, string>>;

const CODES = 'USD|EUR|GBP|JPY|CHF|CAD|AUD|NZD|CNY|INR|BRL|MXN|SEK|NOK|DKK|PLN|CZK|HUF|ZAR|SGD|HKD|KRW|TRY';
const CURRENCY = `(?:[A-Z]{0,2}\\p{Sc}|${CODES}|kr\\.?|zł|Kč|Fr\\.)`;
const AMOUNT = new RegExp(
  `^([+-]?)\\s*(?:${CURRENCY}\\s*)?([+-]?)([\\d.,][\\d.,'’\\s]*?)(?:[eE]([+-]?\\d{1,2}))?\\s*${CURRENCY}?(-?)$`,
  'u',
);
// Groups are of three digits, or of two before the last in India.
const digitsWith = (separators: string, mark: string): RegExp =>
  new RegExp(
    `^(\\d*|[1-9]\\d{0,2}([${separators}])(?:\\d{3}\\2)*\\d{3}|[1-9]\\d?(?:,\\d\\d)+,\\d{3}(?!,))(?:[${mark}](\\d*))?$`,
  );
const DIGITS = { '.': digitsWith(",'’\\s", '.'), ',': digitsWith(".'’\\s", ',') };
const MAX_CHARACTERS = 100;

export function readingsOf(text: string): Readings {
  if (text.length > MAX_CHARACTERS) return {};
  const amount = AMOUNT.exec(
    text
      .trim()
      .replace(/[！-～]/g, (wide) => wide.normalize('NFKC'))
      .replace('−', '-')
      .replace(/^\((.*)\)$/, '-$1')
      .replace(/[.,][-–]$/, ''),
  );
  if (!amount) return {};
  const [, before = '', after = '', digits = '', exponent, trailing = ''] = amount;
  const sign = before + after + trailing;
  if (sign.length > 1 || !/\d/.test(digits)) return {};
  const readings: Readings = {};
  for (const mark of ['.', ','] as const) {
    const parts = DIGITS[mark].exec(digits);
    if (!parts || parts[1]?.includes(mark) || (exponent && parts[2])) continue;
    const value = plainDecimal((parts[1] ?? '').replace(/\D/g, ''), parts[3] ?? '', Number(exponent ?? 0));
    readings[mark] = sign === '-' && value !== '0' ? `-${value}` : value;
  }
  return readings;
}

function plainDecimal(whole: string, fraction: string, exponent: number): string {
  const point = whole.length + exponent;
  const digits = '0'.repeat(Math.max(0, -point)) + (whole + fraction).padEnd(point, '0');
  const left = digits.slice(0, Math.max(0, point)).replace(/^0+/, '') || '0';
  const right = digits.slice(Math.max(0, point)).replace(/0+$/, '');
  return right ? `${left}.${right}` : left;
}

/** The mark that a number proves its file to use, if it can be read only one way. */
export function provenMark(readings: Readings): DecimalMark | undefined {
  if (readings['.'] === undefined) return readings[','] === undefined ? undefined : ',';
  return readings[','] === undefined ? '.' : undefined;
}

/**
 * The decimal mark that a file's numbers agree on, or undefined if they show none or both.
 *
 * @example
 * decimalMarkOf(['1,234', '19,99']); // ','
 */
export function decimalMarkOf(texts: Iterable<string>): DecimalMark | undefined {
  const marks = new Set<DecimalMark | undefined>();
  for (const text of texts) marks.add(provenMark(readingsOf(text)));
  if (marks.has('.') === marks.has(',')) return undefined;
  return marks.has('.') ? '.' : ',';
}

/**
 * A number as people type it, as an exact decimal with no padding zeros; undefined if it is no number.
 * One that reads two ways, such as `1,234`, needs `mark` and throws a `Rejection` without it.
 *
 * @example
 * readDecimal('1.234,50 €'); // '1234.5'
 */
export function readDecimal(text: string, mark?: DecimalMark): string | undefined {
  const readings = readingsOf(text);
  const { '.': withPoint, ',': withComma } = readings;
  if (withPoint === undefined || withComma === undefined || withPoint === withComma) return withPoint ?? withComma;
  if (mark) return readings[mark];
  throw new Rejection(
    'invalid',
    `${quote(text)} could be ${withPoint} or ${withComma}, and no other number settles it. Write it without a thousands separator, and not with exactly three decimals`,
  );
}
