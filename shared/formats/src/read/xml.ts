import { Rejection, reasonOf } from '@vetro/core';
import { SaxesParser } from 'saxes';
import type { Cursor } from './cursor.js';
import { type FileRecord, fileProblem, OVERRUN_FACTOR, oversized, type Reading } from './record.js';
import { findLayout, type Layout } from './xml-layout.js';
import { contentOf, type Element, elementOf, isLeaf } from './xml-tree.js';

const HEAD_CHARACTERS = 65_536;
const DEEPEST = 10_000;
const MOST_ATTRIBUTES = 16_384;

class TooLarge extends Error {}

/** The parser knows only XML's five entities: one that a document declares is never fetched or expanded. */
export async function* readXml(cursor: Cursor, reading: Reading, given?: Layout): AsyncGenerator<FileRecord> {
  if (!(await cursor.skipSpace())) return;
  const head = await cursor.peek(HEAD_CHARACTERS);
  const { listPath, recordName, isListNamed } = given ?? findLayout(head.slice(0, HEAD_CHARACTERS), reading);
  const linesAbove = cursor.line - 1;
  const parser = new SaxesParser();
  const records: FileRecord[] = [];
  const path: string[] = [];
  const open: Element[] = [];
  let record = { start: 0, line: 1, isTooDeep: false };
  // The text since the last tag outside a record, and its offset in the document.
  let pending = '';
  let pendingStart = 0;
  let closed: FileRecord | undefined;
  let closedAt = 0;
  const settle = (): void => {
    if (closed) records.push(closed);
    closed = undefined;
  };
  const dropPending = (): void => {
    pending = pending.slice(parser.position - pendingStart);
    pendingStart = parser.position;
  };

  parser.on('opentag', (tag) => {
    const element = elementOf(tag);
    if (path.length + open.length >= DEEPEST) throw new TooLarge(`elements nest more than ${DEEPEST} levels deep`);
    if (open.length === 0) {
      const isInList = path.length >= listPath.length && path.at(-1) === listPath.at(-1);
      if (!isInList && (isListNamed || element.name !== recordName || path.length < listPath.length)) {
        path.push(element.name);
        return dropPending();
      }
      const start = pending.lastIndexOf('<', parser.position - pendingStart - 1);
      const tagLines = pending.slice(start, parser.position - pendingStart).split('\n').length;
      record = { start, line: linesAbove + parser.line - tagLines + 1, isTooDeep: false };
    }
    // A record past the limit is read only to find its end.
    if (parser.position - pendingStart - record.start <= reading.maxBytes) open.at(-1)?.children.push(element);
    if (open.push(element) > reading.maxDepth) record.isTooDeep = true;
  });
  let attributes = 0;
  parser.on('opentagstart', () => {
    attributes = 0;
  });
  parser.on('attribute', () => {
    if (++attributes > MOST_ATTRIBUTES) throw new TooLarge(`an element has more than ${MOST_ATTRIBUTES} attributes`);
  });
  const addText = (text: string): void => {
    const element = open.at(-1);
    if (element) element.text += text;
  };
  parser.on('text', addText);
  parser.on('cdata', addText);
  parser.on('closetag', () => {
    const element = open.pop();
    if (open.length > 0) return;
    if (!element) path.pop();
    // A plain element beside the records, such as <exported>, is about the file.
    else if (!isLeaf(element) || element.name === recordName || listPath.length === 0) {
      settle();
      closed = recordOf(element, pending.slice(record.start, parser.position - pendingStart), record, reading);
      closedAt = parser.position;
    }
    dropPending();
  });

  const feed = (piece: string | null): Rejection | undefined => {
    try {
      parser.write(piece);
      settle();
      return undefined;
    } catch (error) {
      // The parser closes an element before it finds that the closing tag is another's.
      if (parser.position > closedAt) settle();
      const line = linesAbove + parser.line;
      if (error instanceof TooLarge) return fileProblem(reading.name, line, error.message, 'too_large');
      return fileProblem(reading.name, line, explain(error));
    }
  };
  for await (const piece of cursor.rest()) {
    pending += piece;
    const problem = feed(piece);
    yield* records.splice(0);
    if (problem) throw problem;
    if (pending.length > reading.maxBytes * OVERRUN_FACTOR) {
      const reason = `this element runs far past the limit of ${reading.maxBytes} bytes. Close it, or split it`;
      throw fileProblem(reading.name, open.length > 0 ? record.line : linesAbove + parser.line, reason, 'too_large');
    }
  }
  const problem = feed(null);
  if (problem) throw problem;
}

function recordOf(
  element: Element,
  raw: string,
  at: { line: number; isTooDeep: boolean },
  reading: Reading,
): FileRecord {
  const { line } = at;
  const tooLarge = oversized(raw, line, reading.maxBytes);
  if (tooLarge) return tooLarge;
  if (!at.isTooDeep) return { value: contentOf(element), line, raw, format: 'xml' };
  const error = new Rejection('too_large', `The record is nested more than ${reading.maxDepth} levels deep`);
  return { error, line, raw };
}

function explain(error: unknown): string {
  const cause = reasonOf(error)
    .replace(/^\d+:\d+: |\.$/g, '')
    .slice(0, 120);
  const fix = cause.includes('entity')
    ? 'Write & as &amp; and other characters as themselves: declared entities are not read'
    : 'Correct it there, and check that every & is written &amp;';
  return `the XML is not well formed (${cause}). ${fix}`;
}
