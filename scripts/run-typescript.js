import { register } from 'node:module';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { installAndBuild } from './install.js';
import { filesIn, ROOT } from './project.js';

/**
 * @param {string} folder relative to the root
 * @returns {string[]} the names of its subfolders that have a `main.ts`
 */
export const programsIn = (folder) =>
  filesIn(join(ROOT, folder)).flatMap((file) => /^([^/]+)\/main\.ts$/.exec(file)?.[1] ?? []);

/**
 * Runs a folder's `main.ts` in this process, against a build that is up to date.
 * @param {string} folder relative to the root
 * @param {string[]} args
 */
export async function runTypeScript(folder, args) {
  await installAndBuild();
  const main = join(ROOT, folder, 'main.ts');
  process.argv.splice(1, process.argv.length, main, ...args);
  process.setSourceMapsEnabled(true);
  register('./typescript-hooks.js', import.meta.url);
  await import(pathToFileURL(main).href);
}
