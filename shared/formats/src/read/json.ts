import { isRejection, Rejection } from '@vetro/core';
import { parseJson } from '../body/json-body.js';
import { plainName } from '../fit/names.js';
import { quote } from '../quote.js';
import type { Cursor } from './cursor.js';
import { countLineEnds, type FileRecord, fileProblem, oversized, type Reading } from './record.js';

export async function* readJsonLines(cursor: Cursor, reading: Reading): AsyncGenerator<FileRecord> {
  while (await cursor.skipSpace()) {
    const { line } = cursor;
    const { text } = await cursor.takeUntil((piece) => piece.indexOf('\n'), reading.maxBytes);
    yield recordOf(text.trimEnd(), line, 'jsonl', reading);
  }
}

/** Reads an array, an object around an array, or objects one after another. */
export async function* readJson(cursor: Cursor, reading: Reading): AsyncGenerator<FileRecord> {
  if ((await cursor.skipSpace()) === '{') {
    const start = wrappedListStart(await cursor.peek(reading.maxBytes), reading);
    if (start !== undefined) yield* readWrapped(cursor, start, reading);
  }
  for (let next = await cursor.skipSpace(); next; next = await cursor.skipSpace()) {
    if (next === '[') yield* readArray(cursor, reading);
    else if (next === '{') yield await readValue(cursor, reading);
    else throw unexpected(cursor, reading, 'a JSON object or array');
  }
}

async function* readWrapped(cursor: Cursor, start: number, reading: Reading): AsyncGenerator<FileRecord> {
  const { line } = cursor;
  const before = cursor.take(start);
  yield* readArray(cursor, reading);
  const after = await cursor.takeUntil(valueEnd(1), reading.maxBytes);
  if (!after.isWhole) throw cutShort(line, reading);
  if (after.text.length > reading.maxBytes && reading.listName) return;
  const wrapper = `${before}[]${after.text}`;
  if ('error' in recordOf(wrapper, line, 'json', reading) || wrappedListStart(wrapper, reading) !== start) {
    throw fileProblem(reading.name, cursor.line, 'the object around the list is broken or holds more. Keep one list');
  }
}

async function* readArray(cursor: Cursor, reading: Reading): AsyncGenerator<FileRecord> {
  const { line } = cursor;
  cursor.take(1);
  for (let next = await cursor.skipSpace(); next !== ']'; next = await cursor.skipSpace()) {
    if (!next) throw cutShort(line, reading);
    if (next === ',' || next === '}') throw unexpected(cursor, reading, 'a record');
    yield await readValue(cursor, reading);
    const after = await cursor.skipSpace();
    if (after === ',') cursor.take(1);
    else if (after && after !== ']') throw unexpected(cursor, reading, '"," or "]"');
  }
  cursor.take(1);
}

async function readValue(cursor: Cursor, reading: Reading): Promise<FileRecord> {
  const { line } = cursor;
  const { text, isWhole } = await cursor.takeUntil(valueEnd(0), reading.maxBytes);
  if (!isWhole) throw cutShort(line, reading);
  return recordOf(text.trimEnd(), line, 'json', reading);
}

/** Finds where a value ends, across pieces, by its brackets alone: a record that is wrong inside still has an end. */
function valueEnd(startDepth: number): (piece: string) => number {
  let depth = startDepth;
  let isInString = false;
  let isEscaped = false;
  return (piece) => {
    for (let at = 0; at < piece.length; at++) {
      const character = piece[at];
      if (isEscaped) isEscaped = false;
      else if (isInString) {
        isEscaped = character === '\\';
        isInString = character !== '"' && character !== '\n';
      } else if (character === '"') isInString = true;
      else if (character === '{' || character === '[') depth++;
      else if (character === '}' || character === ']') {
        if (--depth <= 0) return depth === 0 ? at + 1 : at;
      } else if (character === ',' && depth === 0) return at;
    }
    return -1;
  };
}

/** Where the list starts, if the object that `head` opens is only a wrapper around it. */
function wrappedListStart(head: string, { matchColumn, listName }: Reading): number | undefined {
  const member = /[\s,]*"([^"\n]*)"\s*:\s*/y;
  const names: string[] = [];
  const lists: number[] = [];
  member.lastIndex = 1;
  for (let found = member.exec(head); found; found = member.exec(head)) {
    const name = found[1] ?? '';
    const start = member.lastIndex;
    const value = head.slice(start);
    if (value[0] === '[' && listName !== undefined && plainName(name) === plainName(listName)) return start;
    if (/^\[\s*[{\]]/.test(value)) lists.push(start);
    names.push(name);
    const end = valueEnd(0)(value);
    if (end === -1) break;
    member.lastIndex = start + end;
  }
  const isRecord = matchColumn ? names.some((name) => matchColumn(name) !== undefined) : names.length > 1;
  return lists.length === 1 && !isRecord ? lists[0] : undefined;
}

export function recordOf(raw: string, line: number, format: 'json' | 'jsonl', reading: Reading): FileRecord {
  try {
    return (
      oversized(raw, line, reading.maxBytes) ?? { value: parseJson(raw, reading.maxDepth, 'record'), line, raw, format }
    );
  } catch (error) {
    if (!isRejection(error)) throw error;
    const reason = error.message.replace(/at position (\d+)/, (position, index) =>
      raw.includes('\n') ? `on line ${line + countLineEnds(raw.slice(0, Number(index)))}` : position,
    );
    return { error: new Rejection(error.code, reason), line, raw };
  }
}

function cutShort(line: number, { name }: Reading): Rejection {
  return fileProblem(name, line, 'the JSON that starts here is never closed. Add the bracket, or copy the file again');
}

function unexpected(cursor: Cursor, { name }: Reading, expected: string): Rejection {
  const found = quote(cursor.ahead.split('\n', 1)[0] ?? '');
  return fileProblem(name, cursor.line, `expected ${expected}, but found ${found}. Correct the JSON there`);
}
