import { randomUUID } from 'node:crypto';
import { mkdir, readFile, rename, rm, stat, writeFile } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { type EmbeddedDatabase, openEmbeddedDatabase } from '@vetro/store';
import { asDatabase, followRealWork } from './real-work.js';

// Starting PGlite takes seconds and emptying it milliseconds, so stopped kits hand theirs on.
const spare: EmbeddedDatabase[] = [];

/** Beside the installed PGlite and named after it, so that a dump never meets another version. */
async function dumpPath(): Promise<string> {
  const entry = createRequire(import.meta.url).resolve('@electric-sql/pglite');
  const modules = /^.*[\\/]node_modules(?=[\\/])/.exec(entry)?.[0];
  if (!modules) throw new Error('PGlite is not under node_modules');
  const { size, ctimeMs } = await stat(entry);
  return join(modules, '.cache', 'vetro', `fresh-cluster-${size}-${Math.floor(ctimeMs)}.tar`);
}

async function saveDump(database: EmbeddedDatabase, path: string): Promise<void> {
  const draft = `${path}.${randomUUID()}`;
  // A start from a dump is a recovery, which needs no timer to report its progress.
  await database.query('alter system set log_startup_progress_interval = 0');
  await mkdir(dirname(path), { recursive: true });
  try {
    await writeFile(draft, Buffer.from(await (await database.dump()).arrayBuffer()));
    await rename(draft, path);
  } finally {
    await rm(draft, { force: true });
  }
}

/** Most of a start is making the cluster, so a fresh one is kept on disk where that can be done. */
async function openFresh(): Promise<EmbeddedDatabase> {
  const path = await dumpPath().catch(() => undefined);
  if (!path) return openEmbeddedDatabase();
  try {
    return await openEmbeddedDatabase({ seed: new Blob([await readFile(path)]) });
  } catch {
    const database = await openEmbeddedDatabase();
    await saveDump(database, path).catch(() => {});
    return database;
  }
}

export async function borrowDatabase(): Promise<EmbeddedDatabase> {
  const known = spare.pop();
  if (known) return known;
  const stopFollowing = followRealWork();
  return asDatabase(openFresh).finally(stopFollowing);
}

export async function returnDatabase(database: EmbeddedDatabase): Promise<void> {
  const connection = await database.connect();
  try {
    await connection.script('rollback');
    await connection.script(`
      do $$ declare name text; begin
        for name in select nspname from pg_namespace where nspname !~ '^(pg_|information_schema$)' loop
          execute format('drop schema %I cascade', name);
        end loop;
      end $$;
      create schema public; reset all; discard temp; unlisten *; select pg_advisory_unlock_all()`);
  } finally {
    connection.release();
  }
  spare.push(database);
}
