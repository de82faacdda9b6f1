import { reasonOf } from '@vetro/core';
import { decompress } from './codecs.js';
import type { Batch } from './fetch-response.js';
import { type Properties, readProperties } from './headers.js';
import { BATCH_OVERHEAD_BYTES } from './produce-request.js';
import { Reader } from './reader.js';

export interface KafkaRecord {
  readonly offset: number;
  readonly timestamp: number;
  readonly key: string | undefined;
  /** Where the key's bytes are in `batch`. */
  readonly keyStart: number;
  readonly keyLength: number;
  readonly body: Buffer | null;
  readonly properties: Properties;
  /** The records of the whole batch, once expanded. */
  readonly batch: Buffer;
}

/** On the delivery that stands for a batch that cannot be read. Its value says why; the body is the raw batch. */
export const UNREADABLE_HEADER = 'vetro-unreadable';

const CODEC = 0x07;
const LOG_APPEND_TIME = 0x08;

/** The records of a batch, one at a time, so that a huge batch costs its bytes and no more. */
export function* recordsOf(batch: Batch, maxDecompressedBytes: number): Generator<KafkaRecord, undefined> {
  const { bytes, firstOffset, endOffset } = batch;
  let timestamp = 0;
  try {
    if (bytes[16] !== 2) throw new Error('it has the record format of Kafka before 0.11');
    const attributes = bytes.readInt16BE(21);
    const stampedByBroker = (attributes & LOG_APPEND_TIME) !== 0;
    timestamp = new Reader(bytes, stampedByBroker ? 35 : 27).int64();
    const count = bytes.readInt32BE(57);
    const stored = bytes.subarray(BATCH_OVERHEAD_BYTES);
    const codec = count > 0 ? attributes & CODEC : 0;
    const reader = new Reader(codec ? decompress(codec, stored, maxDecompressedBytes) : stored);
    for (let left = count; left > 0; left--) {
      reader.varint(); // length
      reader.skip(1); // attributes
      const laterMs = reader.varint();
      const offset = firstOffset + reader.varint();
      const keyLength = reader.varint();
      const keyStart = reader.at;
      const key = keyLength < 0 ? undefined : reader.text(keyLength);
      const bodyBytes = reader.varint();
      const body = bodyBytes < 0 ? null : reader.slice(bodyBytes);
      yield {
        offset,
        timestamp: stampedByBroker ? timestamp : timestamp + laterMs,
        key,
        keyStart,
        keyLength,
        body,
        properties: readProperties(reader),
        batch: reader.bytes,
      };
    }
  } catch (error) {
    // Skipping it would lose it, and stopping would block the partition for good.
    const properties = readProperties(new Reader(Buffer.alloc(1)));
    properties.headers[UNREADABLE_HEADER] =
      `The Kafka batch at offsets ${firstOffset} to ${endOffset - 1} cannot be read: ${reasonOf(error)}`;
    yield {
      offset: endOffset - 1,
      timestamp,
      key: undefined,
      keyStart: 0,
      keyLength: -1,
      body: bytes,
      properties,
      batch: bytes,
    };
  }
}
