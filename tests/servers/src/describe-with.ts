import { describe, inject, it } from 'vitest';
import type { ServerName } from './find-server.js';
import { findProgram } from './programs.js';

declare module 'vitest' {
  interface ProvidedContext {
    /** Null for a server that was looked for and not found. */
    serverUrls: Partial<Record<ServerName, string | null>>;
  }
}

export function serverUrl(name: ServerName): string | null {
  const url = inject('serverUrls')[name];
  if (url !== undefined) return url;
  throw new Error(`Nobody looked for ${name}: spell out '${name}' in the file that calls describeWith`);
}

/** The global setup says how to get what is missing, once for the whole run. */
function describeMissing(title: string, missing: readonly string[]): void {
  const reason = `needs ${missing.join(', ')}`;
  describe(title, () => {
    it.runIf(process.env.CI === 'true')(reason, () => {
      throw new Error(`CI skips nothing, and this suite ${reason}`);
    });
  });
}

/**
 * Runs the suite if the servers are there. Otherwise it is skipped, or fails under `CI=true`.
 *
 * @example
 * describeWith(['postgres', 'redis'], 'claims', (urls) => it('connects', () => ping(urls.redis)));
 */
export function describeWith<Name extends ServerName>(
  servers: Name | readonly Name[],
  title: string,
  suite: (urls: Record<Name, string>) => void,
): void {
  const names = typeof servers === 'string' ? [servers] : servers;
  const missing = names.filter((name) => !serverUrl(name));
  const urls = Object.fromEntries(names.map((name) => [name, serverUrl(name)])) as Record<Name, string>;
  if (missing.length > 0) describeMissing(title, missing);
  else describe(title, () => suite(urls));
}

/** Likewise for installed programs. The suite gets their paths, in the order of the names. */
export function describeWithProgram(
  programs: string | readonly string[],
  title: string,
  suite: (...paths: string[]) => void,
): void {
  const names = [programs].flat();
  const missing = names.filter((name) => !findProgram(name));
  if (missing.length > 0) describeMissing(title, missing);
  else describe(title, () => suite(...names.flatMap((name) => findProgram(name) ?? [])));
}
