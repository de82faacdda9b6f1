// Replaces the three costliest pieces of kafkajs 2.2.4's send path. Import it before kafkajs.
// It covers only what bare.js sends: string keys and values, no headers, no timestamps.
import { createRequire } from 'node:module';

const require = createRequire(import.meta.url);
function replace(path, exports) {
  const id = require.resolve(`kafkajs/src/${path}`);
  require.cache[id] = { id, loaded: true, exports };
}

// The original copies a partition's whole list for each message added.
replace('producer/groupMessagesPerPartition', ({ topic, partitionMetadata, messages, partitioner }) => {
  const groups = {};
  if (partitionMetadata.length)
    for (const message of messages) {
      const partition = partitioner({ topic, partitionMetadata, message });
      groups[partition] ??= [];
      groups[partition].push(message);
    }
  return groups;
});

// The original hashes with BigInt.
const hash = require('kafkajs/src/producer/partitioners/default/murmur2');
const hashes = new Map();
replace('producer/partitioners/default/murmur2', (key) => hashes.get(key) ?? hashes.set(key, hash(key)).get(key));

// The original allocates zeroed, unpooled buffers for every record and every header.
const Encoder = require('kafkajs/src/protocol/encoder');
const sizeOf = Encoder.sizeOfVarInt.bind(Encoder);
replace('protocol/recordBatch/record/v0', ({ offsetDelta, key, value }) => {
  const keySize = Buffer.byteLength(key);
  const valueSize = Buffer.byteLength(value);
  const size = 3 + sizeOf(offsetDelta) + sizeOf(keySize) + keySize + sizeOf(valueSize) + valueSize;
  const buf = Buffer.allocUnsafe(sizeOf(size) + size);
  let at = 0;
  function varInt(number) {
    let rest = number << 1;
    for (; rest > 127; rest >>>= 7) buf[at++] = (rest & 127) | 128;
    buf[at++] = rest;
  }
  varInt(size);
  varInt(0); // attributes
  varInt(0); // timestamp delta
  varInt(offsetDelta);
  varInt(keySize);
  at += buf.write(key, at);
  varInt(valueSize);
  at += buf.write(value, at);
  varInt(0); // headers
  return Object.assign(Object.create(Encoder.prototype), { buf, offset: at });
});
