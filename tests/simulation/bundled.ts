import { mkdtemp, readFile, rm } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build, type Plugin } from 'esbuild';

/** One change to the product's source, made only in the bundle. */
export interface SourceChange {
  /** Relative to the repository's root. */
  readonly file: string;
  readonly find: string;
  readonly put: string;
}

const ROOT = new URL('../../', import.meta.url);

/** Fails unless each change matches exactly one place, so that a change cannot silently stop applying. */
async function changing(changes: readonly SourceChange[]): Promise<Plugin> {
  const sources = new Map<string, string>();
  for (const { file, find, put } of changes) {
    const path = fileURLToPath(new URL(file, ROOT));
    const parts = (sources.get(path) ?? (await readFile(path, 'utf8'))).split(find);
    if (parts.length !== 2) throw new Error(`Expected one place in ${file} with "${find}"; found ${parts.length - 1}`);
    sources.set(path, parts.join(put));
  }
  return {
    name: 'source changes',
    setup(bundler) {
      if (sources.size === 0) return;
      bundler.onLoad({ filter: /\.ts$/ }, ({ path }) =>
        sources.has(path) ? { contents: sources.get(path), loader: 'ts' } : undefined,
      );
    },
  };
}

/** Loads a module and the runtime's source as one plain file. Under vitest, each use of an import costs a getter's call. */
export async function loadBundled<Module>(entry: URL, changes: readonly SourceChange[] = []): Promise<Module> {
  const folder = await mkdtemp(join(tmpdir(), 'vetro-simulation-'));
  const outfile = join(folder, 'bundle.cjs');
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
      plugins: [await changing(changes)],
      logLevel: 'error',
    });
    return createRequire(import.meta.url)(outfile);
  } finally {
    await rm(folder, { recursive: true });
  }
}
