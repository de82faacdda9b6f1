import type { TestProject } from 'vitest/node';
import { findServer, howToGet, type ServerName } from './find-server.js';
import { needsOf } from './needs.js';
import { findProgram } from './programs.js';

/** Finds the servers that the selected test files ask for, and no others. */
export default async function setup(project: TestProject): Promise<() => Promise<void>> {
  const needs = needsOf(project.vitest.state.getPaths());
  const urls: Partial<Record<ServerName, string | null>> = {};
  const removals: (() => Promise<void>)[] = [];
  const missing = needs.programs.filter((name) => !findProgram(name)).map((name) => `${name}: install the program`);

  await Promise.all(
    needs.servers.map(async (name) => {
      let failure = '';
      const server = await findServer(name).catch((error: unknown) => {
        failure = ` (a private copy failed: ${error})`;
      });
      urls[name] = server?.url ?? null;
      if (server?.remove) removals.push(() => server.remove?.() ?? Promise.resolve());
      if (!server) missing.push(`${name}: ${howToGet(name)}${failure}`);
    }),
  );
  project.provide('serverUrls', urls);

  return async () => {
    await Promise.all(removals.map((remove) => remove()));
    if (missing.length > 0) console.warn(`\nTests that need these did not run:\n  ${missing.join('\n  ')}\n`);
  };
}
