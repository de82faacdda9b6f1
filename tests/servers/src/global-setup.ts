import type { TestProject } from 'vitest/node';
import { type FoundServer, findServer, howToGet, type ServerName } from './find-server.js';
import { needsOf } from './needs.js';
import { findProgram } from './programs.js';

/** Finds the servers that the selected test files ask for, and no others. */
export default async function setup(project: TestProject): Promise<() => Promise<void>> {
  const needs = needsOf(project.vitest.state.getPaths());
  const urls: Partial<Record<ServerName, string | null>> = {};
  const found: FoundServer[] = [];
  const programs = needs.programs.filter((name) => !findProgram(name)).sort();
  const missing = programs.length > 0 ? [`the programs ${programs.join(', ')}`] : [];

  await Promise.all(
    needs.servers.map(async (name) => {
      let failure = '';
      const server = await findServer(name).catch((error: unknown) => {
        failure = ` (a private copy failed: ${error})`;
      });
      urls[name] = server?.url ?? null;
      if (server) found.push(server);
      else missing.push(`${name}: ${howToGet(name)}${failure}`);
    }),
  );
  project.provide('serverUrls', urls);

  return async () => {
    await Promise.all(found.map((server) => server.remove?.()));
    if (missing.length > 0) console.warn(`\nSome tests did not run, for want of:\n  ${missing.join('\n  ')}\n`);
  };
}
