import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { cachedJars } from './maven.js';

const POM = fileURLToPath(new URL('../kafka/pom.xml', import.meta.url));

export async function kafkaClassPath(): Promise<string> {
  return join(await cachedJars('kafka-4.4.0', '-f', POM, 'dependency:copy-dependencies'), '*');
}
