import { brotliCompressSync, deflateRawSync, deflateSync, gzipSync } from 'node:zlib';
import { exactJson } from '@vetro/core';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { decodeText, decompressBody, readJsonBody } from '../index.js';

const limits = { maxBytes: 1000, maxDepth: 4 };
const rejection = (code, reason) => expect.objectContaining({ code, message: expect.stringMatching(reason) });
const utf16 = (text) => Buffer.from(text, 'utf16le');

describe('readJsonBody', () => {
  const text = '{"name":"Zoë \uFFFD 😀"}\r\n';

  it('gives the text of plain UTF-8', () => {
    expect(readJsonBody(Buffer.from(text), limits)).toEqual({ value: JSON.parse(text), text });
  });

  it.each([
    ['marked UTF-8', Buffer.from(`\uFEFF${text}`)],
    ['marked UTF-16LE', utf16(`\uFEFF${text}`)],
    ['marked UTF-16BE', utf16(`\uFEFF${text}`).swap16()],
    ['bare UTF-16LE', utf16(text)],
    ['bare UTF-16BE', utf16(text).swap16()],
  ])('reads %s, and gives no text', (_name, body) => {
    expect(readJsonBody(body, limits)).toEqual({ value: JSON.parse(text), text: undefined });
  });

  it.each([
    [null, 'unreadable', /tombstone/],
    [Buffer.from(' \n'), 'unreadable', /empty/],
    [Buffer.from('"caf\xe9"', 'latin1'), 'unreadable', /not valid UTF-8/],
    [utf16('{}').subarray(0, 3), 'unreadable', /UTF-16/],
    [gzipSync('{}'), 'unreadable', /compressed/],
    [Buffer.from('{"pin": secret}'), 'unreadable', /^(?!.*secret).*not valid JSON/],
    [Buffer.from('{"a":\0}'), 'unreadable', /\\u0000/],
    [Buffer.alloc(1001, ' '), 'too_large', /1001 bytes/],
    [Buffer.from('[[[[[]]]]]'), 'too_large', /4 levels/],
  ])('refuses body %#', (body, code, reason) => {
    expect(() => readJsonBody(body, limits)).toThrow(rejection(code, reason));
  });

  it('measures depth exactly, whatever the strings hold', () => {
    const depthOf = (value) =>
      typeof value === 'object' && value ? 1 + Math.max(0, ...Object.values(value).map(depthOf)) : 0;
    fc.assert(
      fc.property(fc.json(), (json) => {
        const depth = depthOf(JSON.parse(json));
        const read = (maxDepth) => readJsonBody(Buffer.from(json), { maxBytes: 1e7, maxDepth }).value;
        // A large integer is read as a bigint, which has the same digits.
        expect(exactJson(read(depth))).toBe(JSON.stringify(JSON.parse(json)));
        if (depth > 0) expect(() => read(depth - 1)).toThrow(/levels deep/);
      }),
    );
  });
});

describe('decompressBody', () => {
  it.each([
    ['gzip', gzipSync],
    ['Deflate', deflateSync],
    ['deflate', deflateRawSync],
    ['br', brotliCompressSync],
    ['gzip, br', (bytes) => brotliCompressSync(gzipSync(bytes))],
  ])('undoes %s up to the limit', (name, compress) => {
    expect(decompressBody(compress(Buffer.alloc(500)), name, 500)).toEqual(Buffer.alloc(500));
    expect(() => decompressBody(compress(Buffer.alloc(501)), name, 500)).toThrow(rejection('too_large', /500/));
  });

  it('passes a character set through, and refuses what it cannot undo', () => {
    const body = Buffer.from('{}');
    expect(decompressBody(body, 'UTF-8', 10)).toBe(body);
    expect(() => decompressBody(body, 'lzma', 10)).toThrow(rejection('unreadable', /"lzma"/));
    expect(() => decompressBody(body, 'gzip', 10)).toThrow(rejection('unreadable', /not valid gzip/));
  });
});

it('decodeText reads code pages, declarations and any line ending', () => {
  expect(decodeText(Buffer.from('\x80 caf\xe9\r\nb\rc', 'latin1'))).toBe('€ café\nb\nc');
  expect(decodeText(utf16('\uFEFFé\r\n'))).toBe('é\n');
  const declared = '<?xml version="1.0" encoding="ISO-8859-15"?>';
  expect(decodeText(Buffer.from(`${declared}\xa4`, 'latin1'))).toBe(`${declared}€`);
});
