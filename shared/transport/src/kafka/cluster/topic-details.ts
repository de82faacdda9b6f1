import { errorOf } from '../protocol/kafkajs.js';
import { Reader } from '../protocol/reader.js';
import type { Connection } from './connection.js';

const VERSION = 10;
/** The bits of Kafka's `AclOperation` codes 3 and 4. */
const READ = 1 << 3;
const WRITE = 1 << 4;

/** What version 10 of the metadata request tells of a topic. kafkajs knows only earlier versions. */
interface TopicDetails {
  readonly id: string;
  /** A bit for each operation that the user may perform. Negative if the broker does not say. */
  readonly operations: number;
}

export interface TopicRights {
  readonly canRead: boolean;
  readonly canWrite: boolean;
}

/** The id that tells a topic from an earlier one of the same name; empty if the broker has none. */
export async function topicIdOf(connection: Connection, topic: string): Promise<string> {
  return (await detailsOf(connection, topic, false))?.id ?? '';
}

/** What the user may do with a topic. Where the broker does not say, both rights are assumed. */
export async function rightsOn(connection: Connection, topic: string): Promise<TopicRights> {
  const operations = (await detailsOf(connection, topic, true))?.operations ?? 0;
  // A user who gets an answer may at least describe the topic, so zero also means that the broker does not say.
  if (operations <= 0) return { canRead: true, canWrite: true };
  return { canRead: (operations & READ) !== 0, canWrite: (operations & WRITE) !== 0 };
}

/** Undefined from a broker before Kafka 2.8. */
function detailsOf(connection: Connection, topic: string, withOperations: boolean): Promise<TopicDetails | undefined> {
  return connection.request<TopicDetails | undefined>(
    'Metadata',
    { topics: [] },
    {
      adapt({ request }, versions) {
        if ((versions[request.apiKey]?.maxVersion ?? 0) < VERSION) return undefined;
        return {
          request: { ...request, apiVersion: VERSION },
          body: encode(topic, withOperations),
          response: { decode, parse: (decoded) => decoded },
        };
      },
    },
  );
}

function encode(topic: string, withOperations: boolean): Buffer {
  const size = topic.length + 1;
  return Buffer.concat([
    Buffer.from([0, 2]), // no header tags; one topic
    Buffer.alloc(16), // asked for by name, not by id
    Buffer.from(size < 128 ? [size] : [(size & 127) | 128, size >> 7]),
    Buffer.from(topic),
    Buffer.alloc(3), // no tags, no creation, no operations on the cluster
    Buffer.from([withOperations ? 1 : 0, 0]), // the operations on the topic; no tags
  ]);
}

function decode(bytes: Buffer): TopicDetails {
  const reader = new Reader(bytes);
  const skipString = (): number => reader.skip(Math.max(0, reader.unsignedVarint() - 1));
  const skipTags = (): void => {
    for (let left = reader.unsignedVarint(); left > 0; left--) {
      reader.unsignedVarint();
      reader.skip(reader.unsignedVarint());
    }
  };
  skipTags();
  reader.int32(); // throttle time
  for (let brokers = reader.unsignedVarint() - 1; brokers > 0; brokers--) {
    reader.int32(); // id
    skipString(); // host
    reader.int32(); // port
    skipString(); // rack
    skipTags();
  }
  skipString(); // cluster
  reader.int32(); // controller
  reader.unsignedVarint(); // one topic
  const errorCode = reader.int16();
  if (errorCode !== 0) throw errorOf(errorCode);
  skipString(); // name
  const id = reader.slice(16);
  reader.skip(1); // whether it is internal
  for (let partitions = reader.unsignedVarint() - 1; partitions > 0; partitions--) {
    reader.skip(14); // error code, index, leader and leader epoch
    // The lists of all, in-sync and offline replicas.
    for (let list = 0; list < 3; list++) reader.skip(4 * Math.max(0, reader.unsignedVarint() - 1));
    skipTags();
  }
  return { id: id.some(Boolean) ? id.toString('base64url') : '', operations: reader.int32() };
}
