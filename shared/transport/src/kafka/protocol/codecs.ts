import { gunzipSync } from 'node:zlib';
import { Decompress } from 'fzstd';
// @ts-expect-error untyped
import snappy from 'snappyjs';
import { decompressLz4 } from './lz4.js';
import { Reader } from './reader.js';

const JAVA_SNAPPY = Buffer.from('\x82SNAPPY\0', 'latin1');
const ZSTD_MAGIC = 0xfd2fb528;

/** Expands a batch's records by Kafka's codec number, and stops before the result passes `maxBytes`. */
export function decompress(codec: number, bytes: Buffer, maxBytes: number): Buffer {
  const checkSize = (size: number): void => {
    if (size > maxBytes) throw new Error(`it expands to more than ${maxBytes} bytes (maxDecompressedBytes)`);
  };
  switch (codec) {
    case 1:
      try {
        return gunzipSync(bytes, { maxOutputLength: maxBytes, chunkSize: 64 * 1024 });
      } catch (error) {
        if ((error as NodeJS.ErrnoException).code === 'ERR_BUFFER_TOO_LARGE') checkSize(Infinity);
        throw error;
      }
    case 2:
      return decompressSnappy(bytes, checkSize);
    case 3:
      return decompressLz4(bytes, checkSize);
    case 4:
      return decompressZstd(bytes, checkSize);
    default:
      throw new Error(`its compression codec, number ${codec}, is unknown`);
  }
}

function decompressSnappy(bytes: Buffer, checkSize: (bytes: number) => void): Buffer {
  const blocks: Buffer[] = [];
  if (bytes.subarray(0, 8).equals(JAVA_SNAPPY)) {
    for (const reader = new Reader(bytes, 16); reader.at < bytes.length; ) blocks.push(reader.slice(reader.int32()));
  } else {
    blocks.push(bytes);
  }
  checkSize(blocks.reduce((sum, block) => sum + new Reader(block).unsignedVarint(), 0));
  const parts: Buffer[] = blocks.map((block) => snappy.uncompress(block));
  return parts.length === 1 ? (parts[0] as Buffer) : Buffer.concat(parts);
}

function decompressZstd(bytes: Buffer, checkSize: (bytes: number) => void): Buffer {
  const parts: Uint8Array[] = [];
  let size = 0;
  for (const reader = new Reader(bytes); reader.at < bytes.length; ) {
    const start = reader.at;
    // The decoder allocates whatever window a frame asks for.
    checkSize(skipZstdFrame(reader));
    new Decompress((part) => {
      size += part.length;
      checkSize(size);
      parts.push(part);
    }).push(bytes.subarray(start, reader.at), true);
  }
  return Buffer.concat(parts);
}

/** Returns the size of the frame's window. */
function skipZstdFrame(reader: Reader): number {
  const uint = (length: number): number => reader.slice(length).reduceRight((sum, byte) => sum * 256 + byte, 0);
  if (uint(4) !== ZSTD_MAGIC) throw new Error('it is not a zstd frame');
  const flags = uint(1);
  const singleSegment = (flags >> 5) & 1;
  const window = singleSegment ? 0 : uint(1);
  reader.skip((1 << (flags & 3)) >> 1); // dictionary
  const contentBytes = uint(flags >> 6 ? 1 << (flags >> 6) : singleSegment);
  for (let header = 0; (header & 1) === 0; ) {
    header = uint(3);
    const repeatsOneByte = ((header >> 1) & 3) === 1;
    reader.skip(repeatsOneByte ? 1 : header >> 3);
  }
  if (flags & 4) reader.skip(4); // checksum
  return singleSegment ? contentBytes : 2 ** (10 + (window >> 3)) * (1 + (window & 7) / 8);
}
