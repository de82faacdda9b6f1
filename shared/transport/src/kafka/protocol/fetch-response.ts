import { errorOf } from './kafkajs.js';
import { Reader } from './reader.js';

/** A record batch, still encoded. */
export interface Batch {
  readonly firstOffset: number;
  /** The offset after its last. */
  readonly endOffset: number;
  readonly bytes: Buffer;
}

export interface Fetched {
  readonly topic: string;
  readonly partition: number;
  readonly errorCode: number;
  readonly highWatermark: number;
  /** Without transaction markers and aborted batches. */
  readonly batches: Batch[];
  /** The offset after the last whole batch, those left out included. */
  readonly endOffset: number | undefined;
}

const TRANSACTIONAL = 0x10;
const CONTROL = 0x20;

/** Splits a fetch response (version 11) into batches. Their records are decoded only as they are delivered. */
export function decodeFetch(bytes: Buffer): { clientSideThrottleTime: number; partitions: Fetched[] } {
  const reader = new Reader(bytes);
  const clientSideThrottleTime = reader.int32();
  const errorCode = reader.int16();
  if (errorCode !== 0) throw errorOf(errorCode);
  reader.int32(); // session
  const topics = reader.array(() => {
    const topic = reader.text(reader.int16());
    return reader.array(() => readPartition(reader, topic));
  });
  return { clientSideThrottleTime, partitions: topics.flat() };
}

function readPartition(reader: Reader, topic: string): Fetched {
  const partition = reader.int32();
  const errorCode = reader.int16();
  const highWatermark = reader.int64();
  reader.skip(16); // last stable and first offsets
  const aborted = reader.array(() => ({ producer: reader.int64(), firstOffset: reader.int64() }));
  aborted.sort((a, b) => b.firstOffset - a.firstOffset);
  reader.int32(); // preferred replica
  const log = reader.slice(Math.max(0, reader.int32()));

  const batches: Batch[] = [];
  const aborting = new Set<number>();
  let endOffset: number | undefined;
  for (const cursor = new Reader(log); cursor.at + 12 <= log.length; ) {
    const start = cursor.at;
    const firstOffset = cursor.int64();
    const length = cursor.int32();
    // The size limit of a fetch may cut the last batch short.
    if (cursor.at + length > log.length) break;
    cursor.skip(length);
    const bytes = log.subarray(start, cursor.at);
    const current = bytes[16] === 2;
    endOffset = firstOffset + (current ? bytes.readInt32BE(23) : 0) + 1;
    const attributes = current ? bytes.readInt16BE(21) : 0;
    if (attributes & TRANSACTIONAL) {
      while ((aborted.at(-1)?.firstOffset ?? Infinity) < endOffset) aborting.add(aborted.pop()?.producer as number);
      const producer = new Reader(bytes, 43).int64();
      if (attributes & CONTROL) aborting.delete(producer);
      if (aborting.has(producer)) continue;
    }
    if (!(attributes & CONTROL)) batches.push({ firstOffset, endOffset, bytes });
  }
  return { topic, partition, errorCode, highWatermark, batches, endOffset };
}
