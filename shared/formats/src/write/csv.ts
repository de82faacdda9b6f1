import { checkOptionTypes, type OptionTypes, UsageError } from '@vetro/core';
import { textOf } from './text.js';

/** How `toCsv` writes. */
export interface CsvOptions {
  /** Default: every field of any row, in the order first seen. */
  readonly columns?: readonly string[];
  /** Default: a comma. */
  readonly delimiter?: ',' | ';' | '\t' | '|';
  /** Default: true. */
  readonly header?: boolean;
  /** Puts `'` before text that a spreadsheet would run as a formula. Default: true. */
  readonly guardFormulas?: boolean;
}

const TYPES: OptionTypes<CsvOptions> = {
  columns: 'list',
  delimiter: 'string',
  header: 'boolean',
  guardFormulas: 'boolean',
};
const DELIMITERS = [',', ';', '\t', '|'];
const FORMULA = /^(\s*[=+\-@＝＋－＠]|[\t\r])/;
const NUMBER = /^[+-]?\d+([.,]\d+)?(e[+-]?\d+)?$/;

/**
 * Writes one row or many as CSV, with CRLF line endings. A nested value is JSON in its cell.
 *
 * @example
 * toCsv([{ id: 'p-1', name: 'Lamp, brass' }]); // 'id,name\r\np-1,"Lamp, brass"\r\n'
 */
export function toCsv(rows: object | readonly object[], options: CsvOptions = {}): string {
  checkOptionTypes('toCsv', TYPES, options);
  const { delimiter = ',', header = true, guardFormulas = true } = options;
  if (!DELIMITERS.includes(delimiter))
    throw new UsageError(`toCsv: delimiter must be a comma, a semicolon, a tab or |; found ${delimiter}`);
  const list: readonly object[] = Array.isArray(rows) ? rows : [rows];
  const columns = options.columns ?? [...new Set(list.flatMap((row) => Object.keys(row)))];
  if (columns.length === 0) return '';
  const cellOf = (value: unknown): string => {
    const text = textOf(value);
    const safe = guardFormulas && FORMULA.test(text) && !NUMBER.test(text) ? `'${text}` : text;
    // Every usual delimiter is quoted: a spreadsheet may split on another than ours, and find a formula after it.
    const needsQuotes = /[",;|\t\r\n]|^\s|\s$/.test(safe) || (safe === '' && columns.length === 1);
    return needsQuotes ? `"${safe.replaceAll('"', '""')}"` : safe;
  };
  const table = list.map((row) => columns.map((name) => (Object.hasOwn(row, name) ? Reflect.get(row, name) : '')));
  return (header ? [columns, ...table] : table).map((cells) => `${cells.map(cellOf).join(delimiter)}\r\n`).join('');
}
