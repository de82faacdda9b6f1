import { Rejection } from '@vetro/core';
import { parse } from 'csv-parse';
import { parse as parseWhole } from 'csv-parse/sync';
import { findLayout, HEAD_ROWS, MOST_COLUMNS, parserOptions, readHeader } from './csv-layout.js';
import type { Cursor } from './cursor.js';
import { countLineEnds, type FileRecord, fileProblem, OVERRUN_FACTOR, oversized, type Reading } from './record.js';

interface Row {
  readonly cells: string[];
  readonly line: number;
  readonly raw: string;
}

const HEAD_CHARACTERS = 65_536;
const OPEN_QUOTE = 'a quote opens in this row and is not closed. Close it, and double any quote inside the cell';

export async function* readCsv(cursor: Cursor, reading: Reading): AsyncGenerator<FileRecord> {
  const head = await cursor.peek(HEAD_CHARACTERS, (ahead) => countLineEnds(ahead) >= HEAD_ROWS);
  const { delimiter, rowsAbove } = findLayout(head.slice(0, HEAD_CHARACTERS), reading);
  let toSkip = rowsAbove;
  let header: { names: string[]; cells: string[] } | undefined;
  for await (const rows of readRows(cursor, delimiter, reading)) {
    for (const { cells, line, raw } of rows) {
      if (raw.includes('\n') && !isWellQuoted(raw, delimiter)) throw fileProblem(reading.name, line, OPEN_QUOTE);
      if (toSkip-- > 0 || !cells.some(Boolean)) continue;
      header ??= { names: readHeader(cells, line, reading), cells };
      // Joined files repeat their header.
      if (header.cells.every((cell, index) => cell === cells[index])) continue;
      const { names } = header;
      const value = Object.fromEntries(names.map((name, index) => [name, cells[index] ?? '']));
      const width = cells.findLastIndex(Boolean) + 1;
      const tooLarge = oversized(raw, line, reading.maxBytes);
      if (tooLarge) yield { ...tooLarge, partial: value };
      else if (width <= names.length) yield { value, line, raw, format: 'csv', delimiter };
      else {
        const reason = `The row has ${width > MOST_COLUMNS ? `over ${MOST_COLUMNS}` : width} cells and the header ${names.length}. Put quotes around a cell that holds ${JSON.stringify(delimiter)}`;
        yield { error: new Rejection('unreadable', reason), line, raw, partial: value };
      }
    }
  }
}

async function* readRows(cursor: Cursor, delimiter: string, reading: Reading): AsyncGenerator<Row[]> {
  const rows: Row[] = [];
  let { line } = cursor;
  // The text from the start of the row being parsed.
  let pending = '';
  const parser = parse({
    ...parserOptions(delimiter),
    on_record: (cells: string[]) => {
      const lines = cells.reduce((count, cell) => count + countLineEnds(cell), 1);
      let end = -1;
      for (let count = 0; count < lines; count++) end = pending.indexOf('\n', end + 1);
      if (end === -1) end = pending.length;
      rows.push({ cells: cells.map(cleanCell), line, raw: pending.slice(0, end) });
      pending = pending.slice(end + 1);
      line += lines;
      return null;
    },
  });
  // Errors arrive through the callbacks below.
  parser.on('error', () => {});
  for await (const piece of wholeCharacters(cursor.rest())) {
    pending += piece;
    const error = await new Promise((resolve) => parser.write(piece, resolve));
    yield rows.splice(0);
    if (error) throw fileProblem(reading.name, line, OPEN_QUOTE);
    if (pending.length > reading.maxBytes * OVERRUN_FACTOR + HEAD_CHARACTERS) {
      const reason = `this row runs far past the limit of ${reading.maxBytes} bytes. Look for a quote that is not closed`;
      throw fileProblem(reading.name, line, reason, 'too_large');
    }
  }
  const error = await new Promise((resolve) => parser.end(resolve));
  yield rows;
  if (error) throw fileProblem(reading.name, line, OPEN_QUOTE);
}

/** The parser encodes each piece on its own, so none may end in half a surrogate pair. */
async function* wholeCharacters(pieces: AsyncIterable<string>): AsyncGenerator<string> {
  let held = '';
  for await (const piece of pieces) {
    const text = held + piece;
    held = /[\uD800-\uDBFF]/.test(text.slice(-1)) ? text.slice(-1) : '';
    yield held ? text.slice(0, -1) : text;
  }
}

/** A stray quote is forgiven within a line, but across lines it would swallow the rows between. */
function isWellQuoted(raw: string, delimiter: string): boolean {
  try {
    parseWhole(raw, { ...parserOptions(delimiter), relax_quotes: false, trim: true });
    return true;
  } catch {
    return false;
  }
}

function cleanCell(cell: string): string {
  const text = cell.trim();
  if (!text.endsWith('"')) return text;
  // Excel keeps leading zeros as ="007", and the parser leaves the quotes on a cell that has spaces after them.
  const isWrapped = text.startsWith('="') || (text.startsWith('"') && !cell.endsWith('"'));
  return isWrapped ? text.slice(text.indexOf('"') + 1, -1) : text;
}
