import { brotliDecompressSync, gunzipSync, inflateRawSync, inflateSync } from 'node:zlib';
import { Rejection } from '@vetro/core';
import { unzip } from './unzip.js';

type Decompress = (body: Buffer, options: { maxOutputLength: number }) => Buffer;

const MOST_LAYERS = 3;

// Some senders leave out the zlib header that "deflate" calls for.
const inflate: Decompress = (body, options) =>
  body.length > 1 && (body.readUInt8(0) & 0x0f) === 8 && body.readUInt16BE(0) % 31 === 0
    ? inflateSync(body, options)
    : inflateRawSync(body, options);

const DECOMPRESSORS = new Map<string, Decompress>([
  ['gzip', gunzipSync],
  ['x-gzip', gunzipSync],
  ['deflate', inflate],
  ['br', brotliDecompressSync],
  ['zip', unzip],
]);

// AMQP clients often put a character set in the content encoding.
const UNCOMPRESSED = /^(|identity|binary|[78]bit|utf-?\d+(-?[lb]e)?|(us-)?ascii|iso-?8859-?\d+|latin-?1|windows-\d+)$/;

/** Undoes a content encoding, stopping at `maxBytes`. Throws a `Rejection`: `unreadable` or `too_large`. */
export function decompressBody(body: Buffer, contentEncoding: string | undefined, maxBytes: number): Buffer {
  if (!contentEncoding) return body;
  const layers = contentEncoding
    .toLowerCase()
    .split(/[,:]/)
    .map((name) => name.trim())
    .filter((name) => !UNCOMPRESSED.test(name));
  if (layers.length > MOST_LAYERS) {
    throw new Rejection('unreadable', `The body has more than ${MOST_LAYERS} content encodings`);
  }
  return layers.reduceRight((bytes, name) => decompress(bytes, name, maxBytes), body);
}

function decompress(body: Buffer, name: string, maxBytes: number): Buffer {
  const decompressor = DECOMPRESSORS.get(name);
  if (!decompressor) {
    const quoted = JSON.stringify(name.slice(0, 40));
    throw new Rejection('unreadable', `The content encoding ${quoted} is not supported: use gzip, deflate, br or zip`);
  }
  try {
    return decompressor(body, { maxOutputLength: maxBytes });
  } catch (cause) {
    if ((cause as NodeJS.ErrnoException).code === 'ERR_BUFFER_TOO_LARGE') {
      throw new Rejection('too_large', `The body decompresses to more than the limit of ${maxBytes} bytes`);
    }
    throw new Rejection('unreadable', `The body is not valid ${name}: ${(cause as Error).message}`, { cause });
  }
}
