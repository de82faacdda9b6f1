import { errorOf } from '../protocol/kafkajs.js';
import { Reader } from '../protocol/reader.js';
import type { Connection } from './connection.js';

const VERSION = 10;

/**
 * The id that tells a topic from an earlier one of the same name; empty if the broker has none.
 * It came with version 10 of the metadata request, which kafkajs lacks.
 */
export async function topicIdOf(connection: Connection, topic: string): Promise<string> {
  const id = await connection.request<string | undefined>(
    'Metadata',
    { topics: [] },
    {
      adapt({ request }, versions) {
        if ((versions[request.apiKey]?.maxVersion ?? 0) < VERSION) return undefined;
        return {
          request: { ...request, apiVersion: VERSION },
          body: encode(topic),
          response: { decode, parse: (decoded) => (decoded as { id: string }).id },
        };
      },
    },
  );
  return id ?? '';
}

function encode(topic: string): Buffer {
  const size = topic.length + 1;
  return Buffer.concat([
    Buffer.from([0, 2]), // no header tags; one topic
    Buffer.alloc(16), // asked for by name, not by id
    Buffer.from(size < 128 ? [size] : [(size & 127) | 128, size >> 7]),
    Buffer.from(topic),
    Buffer.alloc(5), // no tags, no creation, no access lists of either kind, no tags
  ]);
}

function decode(bytes: Buffer): { id: string } {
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
  return { id: id.some(Boolean) ? id.toString('base64url') : '' };
}
