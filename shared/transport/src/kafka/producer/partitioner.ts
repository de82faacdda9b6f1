const MIX = 0x5bd1e995;
const scratch = Buffer.allocUnsafe(1024);

/**
 * The partition that Kafka's Java client gives a key: murmur2 of its bytes, in UTF-8. Every envelope is asked for its
 * partition, so unlike kafkajs's this makes no buffer for a key.
 */
export function partitionOf(key: string | Buffer, partitions: number): number {
  if (typeof key !== 'string') return hashOf(key, key.length) % partitions;
  if (key.length * 3 > scratch.length) return partitionOf(Buffer.from(key), partitions);
  return hashOf(scratch, scratch.write(key)) % partitions;
}

function hashOf(bytes: Buffer, length: number): number {
  const whole = length & ~3;
  let hash = 0x9747b28c ^ length;
  for (let at = 0; at < whole; at += 4) {
    const word = Math.imul(bytes.readInt32LE(at), MIX);
    hash = Math.imul(hash, MIX) ^ Math.imul(word ^ (word >>> 24), MIX);
  }
  if (length > whole) hash = Math.imul(hash ^ bytes.readUIntLE(whole, length - whole), MIX);
  hash = Math.imul(hash ^ (hash >>> 13), MIX);
  return (hash ^ (hash >>> 15)) & 0x7fffffff;
}
