// A reply-to address is one string. It names a partition as `topic#2`, which is safe because no topic's name holds a `#`.

export interface ReplyAddress {
  readonly topic: string;
  readonly partition: number | undefined;
}

const WITH_PARTITION = /^(.+)#(\d{1,9})$/;
const MAX_PARTITION = 999_999_999;

export function parseReplyAddress(address: string): ReplyAddress {
  const [, topic, partition] = (address.includes('#') && WITH_PARTITION.exec(address)) || [];
  return topic ? { topic, partition: Number(partition) } : { topic: address, partition: undefined };
}

/**
 * Reads the header `kafka_replyPartition`. NestJS writes ASCII digits, and Spring writes four big-endian bytes. Four
 * digits are not mistaken for Spring's form, because they would stand for a partition above 800 million.
 */
export function replyPartitionOf(bytes: Buffer): number | undefined {
  const text = bytes.toString('latin1');
  if (/^\d{1,9}$/.test(text)) return Number(text);
  return bytes.length === 4 && bytes.readUInt32BE() <= MAX_PARTITION ? bytes.readUInt32BE() : undefined;
}

/** Spring's form of the header. */
export function replyPartitionBytes(partition: number): Buffer {
  const bytes = Buffer.allocUnsafe(4);
  bytes.writeInt32BE(partition);
  return bytes;
}
