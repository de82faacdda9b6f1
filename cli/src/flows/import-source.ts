import { mkdtemp, realpath, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { isUsageError, reasonOf, UsageError } from '@vetro/core';
import { bundle } from './bundle.js';
import { located, type Position } from './position.js';

export type Exports = Readonly<Record<string, unknown>>;

/** The innermost frame of an error that lies in one of these files. */
function thrownAt(error: unknown, files: ReadonlySet<string>): Position | undefined {
  const frames = String((error as Error | undefined)?.stack).matchAll(/^\s+at (?:.*? \()?(.+):(\d+):(\d+)\)?$/gm);
  for (const [, place, line, column] of frames) {
    const file = [...files].find((one) => one === place || pathToFileURL(one).href === place);
    if (file) return { file, line: Number(line), column: Number(column) };
  }
  return undefined;
}

/** Imports TypeScript or JavaScript afresh, with the sources that it imports. Their paths go into `seen`. */
export async function importSource(file: string, seen: Set<string>): Promise<Exports> {
  const folder = await realpath(await mkdtemp(join(tmpdir(), 'vetro-flow-')));
  const outfile = join(folder, 'flow.mjs');
  try {
    await writeFile(outfile, await bundle(file, outfile, seen));
    process.setSourceMapsEnabled(true);
    return await import(/* @vite-ignore */ pathToFileURL(outfile).href).catch((error) => {
      const problems = isUsageError(error) ? error.problems : [reasonOf(error).replaceAll(outfile, file)];
      throw new UsageError(problems.map((problem) => located(thrownAt(error, seen) ?? { file }, problem)));
    });
  } finally {
    await rm(folder, { recursive: true, force: true });
  }
}

/** A module's values with their names. A default export that is a list or a plain object counts for its members. */
export function exportedValues(exports: Exports): [name: string, value: unknown][] {
  const { default: main, ...named } = exports;
  const members = typeof main === 'object' && main !== null && !('execute' in main) ? Object.entries(main) : [];
  return [['default', main], ...members, ...Object.entries(named)];
}
