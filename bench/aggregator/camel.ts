import { spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';

const JAVA_PEER = fileURLToPath(new URL('../peers/java/run', import.meta.url));

/** Messages a second through Camel, with its four writers and groups of ten. */
export function camelRate(url: string, keys: number, messages: number): { rate: number; delivered: string } {
  const env = { ...process.env, DATABASE_URL: url };
  const run = spawnSync(JAVA_PEER, ['CamelAggregator', String(keys), String(messages)], { env, encoding: 'utf8' });
  const found = /^measured: .* (\d+) messages\/s, (\d+ of \d+)/m.exec(run.stdout ?? '');
  if (!found) throw new Error(`The Java peer, which needs Java 17 and Maven, failed: ${run.error ?? run.stderr}`);
  return { rate: Number(found[1]), delivered: found[2] as string };
}
