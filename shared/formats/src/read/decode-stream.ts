import { isUtf8 } from 'node:buffer';
import { reasonOf } from '@vetro/core';
import { asBuffer, type Decode, declaredEncoding, decoderFor, decodeWindows1252, markedEncoding } from '../encoding.js';
import { countLineEnds, fileProblem } from './record.js';

/** A file's bytes: a stream, or chunks already in memory. */
export type ByteSource = AsyncIterable<Uint8Array> | Iterable<Uint8Array>;

const PIECE_BYTES = 65_536;
const HEAD_BYTES = 200;
const NOT_TEXT: readonly (readonly [string, string])[] = [
  ['PK\x03\x04', 'this is a spreadsheet or a zip archive. Export it as CSV, or unpack it'],
  ['\xd0\xcf\x11\xe0', 'this is an Excel workbook. Export it as CSV'],
  ['\x1f\x8b', 'this is compressed with gzip. Unpack it first'],
  ['%PDF-', 'this is a PDF. Export the data as CSV, JSON or XML'],
];

/** A file's text in bounded pieces, with `\n` for every line ending. */
export async function* decodeStream(source: ByteSource, name: string, encoding?: string): AsyncGenerator<string> {
  let decode: Decode | undefined;
  let head = Buffer.alloc(0);
  let held = '';
  let line = 1;
  const textOf = (piece: Buffer, isLast: boolean): string => {
    let bytes = piece;
    if (!decode) {
      head = Buffer.concat([head, piece]);
      if (!isLast && head.length < HEAD_BYTES && head.indexOf('\n', 4) === -1) return '';
      const start = head.toString('latin1', 0, 8);
      const binary = NOT_TEXT.find(([magic]) => start.startsWith(magic));
      if (binary) throw fileProblem(name, 1, binary[1]);
      bytes = head;
    }
    let text: string;
    try {
      decode ??= chooseDecoder(head, encoding);
      text = held + decode(bytes, isLast);
    } catch (error) {
      const at = line + (error instanceof UnknownCodePage ? error.linesBefore : 0);
      throw fileProblem(name, at, `${reasonOf(error)}. Save the file as UTF-8`);
    }
    // A line ending may be split between two pieces.
    held = isLast ? '' : (/\r{1,2}$/.exec(text.slice(-2))?.[0] ?? '');
    text = text.slice(0, text.length - held.length).replace(/\r\r\n|\r\n?/g, '\n');
    // Joined files leave marks at the start of lines, and old Windows tools end a file with Ctrl-Z.
    if (text.includes('\uFEFF')) text = text.replace(/^\uFEFF+/gm, '');
    if (text.endsWith('\x1a')) text = text.slice(0, -1);
    line += countLineEnds(text);
    return text;
  };
  for await (const chunk of source) {
    const bytes = asBuffer(chunk);
    for (let at = 0; at < bytes.length; at += PIECE_BYTES) {
      const text = textOf(bytes.subarray(at, at + PIECE_BYTES), false);
      if (text) yield text;
    }
  }
  const text = textOf(Buffer.alloc(0), true);
  if (text) yield text;
}

function chooseDecoder(head: Buffer, encoding: string | undefined): Decode {
  const marked = markedEncoding(head);
  const name = marked?.name ?? encoding ?? declaredEncoding(head);
  return name === undefined ? unmarkedDecoder() : decoderFor(name);
}

class UnknownCodePage extends Error {
  readonly linesBefore: number;

  constructor(linesBefore: number) {
    super('the text is neither UTF-8 nor Windows-1252');
    this.linesBefore = linesBefore;
  }
}

/** A stream cannot be checked in advance, so each line is UTF-8 if it is valid as that, and Windows-1252 if not. */
function unmarkedDecoder(): Decode {
  let rest: Buffer = Buffer.alloc(0);
  return (piece, isLast) => {
    const all = rest.length > 0 ? Buffer.concat([rest, piece]) : asBuffer(piece);
    const end = isLast ? all.length : wholeCharactersEnd(all);
    const bytes = all.subarray(0, end);
    rest = Buffer.from(all.subarray(end));
    if (isUtf8(bytes)) return bytes.toString();
    const lines = bytes.toString('latin1').split(/(?<=\n|\r(?!\n))/);
    return lines.map((latin1, index) => decodeLine(latin1, index)).join('');
  };
}

const NOT_WINDOWS_1252 = [
  // Bytes that it lacks.
  /[\x81\x8d\x8f\x90\x9d]/,
  // Words with no plain letter in them, as in Cyrillic and East Asian code pages.
  /([\x80-\x9f\xa1-\xff])(?!\1\1)[\x80-\x9f\xa1-\xff]{3}/,
  // UTF-8 with a stray byte.
  /[\xc2\xc3][\x80-\xbf]|\xe2[\x80\x82][\x80-\xbf]/,
];

function decodeLine(latin1: string, index: number): string {
  const bytes = Buffer.from(latin1, 'latin1');
  if (isUtf8(bytes)) return bytes.toString();
  if (NOT_WINDOWS_1252.some((sign) => sign.test(latin1))) throw new UnknownCodePage(index);
  return decodeWindows1252(bytes);
}

function wholeCharactersEnd(bytes: Buffer): number {
  for (let at = bytes.length - 1; at >= Math.max(0, bytes.length - 4); at--) {
    const byte = bytes.readUInt8(at);
    if (byte < 0x80) break;
    if (byte >= 0xc0) return at;
  }
  return bytes.length;
}
