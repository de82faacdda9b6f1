import type { Options } from 'csv-parse';
import { parse } from 'csv-parse/sync';
import { quote } from '../quote.js';
import { fileProblem, type Reading } from './record.js';

export interface Layout {
  readonly delimiter: string;
  /** The rows above the header: a title, empty rows, a `sep=` line. */
  readonly rowsAbove: number;
}

export const HEAD_ROWS = 50;
/** As many as a spreadsheet has. */
export const MOST_COLUMNS = 16_384;
// The comma is last, because it also turns up inside the numbers and text of the others' files.
const DELIMITERS = ['\t', ';', '|', ','];

export function parserOptions(delimiter: string): Options {
  return {
    delimiter,
    record_delimiter: '\n',
    relax_column_count: true,
    relax_quotes: true,
    ltrim: true,
    // Whatever lies past the last column is one cell, so a row of nothing but delimiters costs no more than its text.
    ignore_last_delimiters: MOST_COLUMNS + 1,
  };
}

/** Finds the delimiter and the header from the first rows. */
export function findLayout(head: string, { matchColumn }: Reading): Layout {
  const declared = /^\s*"?sep=(.)/i.exec(head)?.[1];
  const tables = (declared ? [declared] : DELIMITERS).map((delimiter) => {
    const rows = parse(head, { ...parserOptions(delimiter), skip_records_with_error: true, to: HEAD_ROWS });
    return { delimiter, rows: rows.map((cells) => (/^sep=.?$/i.test(cells[0] ?? '') ? [] : cells)) };
  });
  let best = { delimiter: declared ?? ',', rowsAbove: 0, score: 0 };
  for (const { delimiter, rows } of matchColumn ? tables : []) {
    rows.forEach((cells, rowsAbove) => {
      const known = new Set(cells.flatMap((cell) => matchColumn?.(cell) ?? [])).size;
      // A title can be one of the names too, so width breaks a tie.
      const score = known === 0 ? 0 : known + (filled(cells) > 1 ? 0.5 : 0) + (delimiter === ',' ? 0.1 : 0);
      if (score > best.score) best = { delimiter, rowsAbove, score };
    });
  }
  if (best.score > 0) return best;
  for (const { delimiter, rows } of tables) {
    const width = usualWidth(rows);
    const rowsAbove = rows.findIndex((cells) => filled(cells) > width / 2);
    const fitting = rows.filter((cells) => filled(cells) > 0 && cells.length >= width).length;
    const score = width > 1 ? fitting : 0;
    if (score > best.score || (best.score === 0 && delimiter === best.delimiter)) {
      best = { delimiter, rowsAbove: Math.max(0, rowsAbove), score };
    }
  }
  return best;
}

function filled(cells: readonly string[]): number {
  return cells.filter((cell) => cell.trim() !== '').length;
}

function usualWidth(rows: readonly string[][]): number {
  const widths = rows.map(filled).filter((width) => width > 0);
  return widths.sort((a, b) => a - b)[Math.floor(widths.length / 2)] ?? 0;
}

/** The names of a header's columns, with the caller's spelling where it knows them. */
export function readHeader(cells: readonly string[], line: number, reading: Reading): string[] {
  if (cells[MOST_COLUMNS])
    throw fileProblem(reading.name, line, `the header has more than ${MOST_COLUMNS} columns`, 'too_large');
  const names = cells
    .slice(0, cells.findLastIndex(Boolean) + 1)
    .map((cell, index) => reading.matchColumn?.(cell) ?? (cell || `column${index + 1}`));
  const seen = new Set<string>();
  for (const name of names) {
    const isWanted = !reading.matchColumn || reading.matchColumn(name) !== undefined;
    if (seen.has(name) && isWanted) {
      throw fileProblem(reading.name, line, `two columns are named ${quote(name)}. Rename or remove one`);
    }
    seen.add(name);
  }
  const missing = reading.requiredColumns.filter((name) => !seen.has(name));
  if (missing.length > 0) {
    const found = cells.filter(Boolean).slice(0, 12).map(quote).join(', ');
    const reason = `the header has no column ${missing.join(', ')}; it has ${found}. Name the columns in a row above the data`;
    throw fileProblem(reading.name, line, reason);
  }
  return names;
}
