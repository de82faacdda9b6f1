import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { kafkaClassPath } from './kafka-jars.js';

const SOURCE = fileURLToPath(new URL('../kafka/Produce.java', import.meta.url));

/** Sends `<codec> order <number>` under the key `clé-<number mod 97>`, `count` times a codec, with the Java client. */
export async function produceWithJava(
  servers: string,
  topic: string,
  count: number,
  codecs: readonly string[],
): Promise<void> {
  const flags = [
    '-XX:TieredStopAtLevel=1',
    '-Dorg.slf4j.simpleLogger.defaultLogLevel=warn',
    '-cp',
    await kafkaClassPath(),
  ];
  await promisify(execFile)('java', [...flags, SOURCE, servers, topic, String(count), ...codecs]);
}
