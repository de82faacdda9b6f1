import { mkdtemp, rm } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import type { simulate } from './simulate.js';

/** `simulate` and the runtime's source as one plain module. Under vitest, each use of an import costs a getter's call. */
export async function loadBundled(): Promise<typeof simulate> {
  const folder = await mkdtemp(join(tmpdir(), 'vetro-simulation-'));
  const outfile = join(folder, 'simulate.cjs');
  const entry = new URL('simulate.ts', import.meta.url);
  try {
    await build({
      entryPoints: [fileURLToPath(entry)],
      outfile,
      bundle: true,
      platform: 'node',
      // Loaded only on demand, which the simulation never makes.
      external: [
        '@electric-sql/*',
        '@opentelemetry/sdk-*',
        '@opentelemetry/exporter-*',
        'amqplib',
        'ioredis',
        'kafkajs',
        'pg',
      ],
      define: { 'import.meta.url': JSON.stringify(entry.href) },
      logLevel: 'error',
    });
    return createRequire(import.meta.url)(outfile).simulate;
  } finally {
    await rm(folder, { recursive: true });
  }
}
