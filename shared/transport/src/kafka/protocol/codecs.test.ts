import { gzipSync } from 'node:zlib';
import snappy from 'snappyjs';
import { describe, expect, it } from 'vitest';
import { decompress } from './codecs.js';

const SIZE = 128 * 1024;
const plain = Buffer.alloc(SIZE, 'a');
const hex = (text) => Buffer.from(text.replaceAll(' ', ''), 'hex');
const sized = (block, write) => {
  const size = Buffer.alloc(4);
  size[write](block.length);
  return Buffer.concat([size, block]);
};

const halfSnappy = sized(snappy.compress(plain.subarray(SIZE / 2)), 'writeInt32BE');
// One literal, a match of 19 + 513 * 255 + 232 bytes at distance 1, and five literals.
const lz4Block = hex(`1f 61 0100 ${'ff'.repeat(513)} e8 50 6161616161`);
const samples = [
  ['gzip', 1, gzipSync(plain)],
  ['raw snappy', 2, snappy.compress(plain)],
  ['framed snappy', 2, Buffer.concat([hex('82534e4150505900 00000001 00000001'), halfSnappy, halfSnappy])],
  ['lz4', 3, Buffer.concat([hex('04224d18 60 50 fb'), sized(lz4Block, 'writeInt32LE'), hex('00000000')])],
  // A window of 64 KiB, and two blocks that each repeat one byte 65,536 times.
  ['zstd', 4, hex('28b52ffd 00 30 020008 61 030008 61')],
];

describe.each(samples)('%s', (_name, codec, bytes) => {
  it('expands up to the limit, and refuses one byte more', () => {
    expect(decompress(codec, bytes, SIZE).equals(plain)).toBe(true);
    expect(() => decompress(codec, bytes, SIZE - 1)).toThrow(`more than ${SIZE - 1} bytes`);
  });

  it('refuses data that is cut short', () => {
    expect(() => decompress(codec, bytes.subarray(0, -1), SIZE)).toThrow();
  });
});

it('refuses a zstd window above the limit before allocating it', () => {
  expect(() => decompress(4, hex('28b52ffd 00 a0 0b0000 61'), SIZE)).toThrow('more than');
});
