import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join, posix } from 'node:path';
import { manifestOf, ROOT, runTool, workspaces } from '../project.js';

const EMITTED = join(ROOT, '.build/declarations');
const OUT = join(ROOT, '.build/types/types');
const SPECIFIER = /(\bfrom |\bimport\(|^import |^declare module )(['"])(\.\.?\/[^'"]+|@vetro\/[^'"]+)\2/gm;

const { status } = runTool('typescript', 'tsc', ['-p', 'scripts/build/tsconfig.types.json']);
if (status !== 0) process.exit(1);

// Only what the entry points reach is kept, with the private workspaces' names turned into paths.
const entries = ['shared/api/src/index.js', 'shared/api/src/testing.js'];
const folders = new Map(workspaces().map((folder) => [manifestOf(folder).name, folder]));
const reached = new Set(entries);
for (const module of reached) {
  const file = module.replace(/\.js$/, '.d.ts');
  const folder = posix.dirname(module);
  const text = readFileSync(join(EMITTED, file), 'utf8').replace(SPECIFIER, (whole, lead, _, name, at, all) => {
    if (/^\s*(\*|\/\*)/.test(all.slice(all.lastIndexOf('\n', at) + 1, at))) return whole;
    const target = name.startsWith('.') ? posix.join(folder, name) : `${folders.get(name)}/src/index.js`;
    reached.add(target);
    const path = posix.relative(folder, target);
    return `${lead}'${path.startsWith('.') ? path : `./${path}`}'`;
  });
  mkdirSync(dirname(join(OUT, file)), { recursive: true });
  // A consumer's `types` option need not name Node's.
  const preamble = entries.includes(module) ? '/// <reference types="node" />\n' : '';
  writeFileSync(join(OUT, file), preamble + text);
}
rmSync(EMITTED, { recursive: true });
