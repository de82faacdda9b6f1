import { mkdir, readdir, readFile, writeFile } from 'node:fs/promises';
import { basename, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { reasonOf, UsageError } from '@vetro/core';
import { packSelf, readManifest } from './pack-self.js';

// As seen from the built command, whose chunks all lie in dist/.
const ROOT = fileURLToPath(new URL('../', import.meta.url));
const TEMPLATE = fileURLToPath(new URL('./assets/cli/init/', import.meta.url));

/** npm leaves these out of a package, so the template has them without their dot. */
const DOTTED = ['gitignore', 'dockerignore'];
const TOOLS = ['@types/node', 'typescript', 'vitest'];
/** None of these needs its install script, and npm 11 warns of each that has no answer. */
const ALLOW_SCRIPTS = { esbuild: false, fsevents: false, protobufjs: false };

const TSCONFIG = {
  compilerOptions: {
    target: 'ES2023',
    module: 'NodeNext',
    types: ['node'],
    strict: true,
    skipLibCheck: true,
    noEmit: true,
  },
};

const json = (value: unknown): string => `${JSON.stringify(value, null, 2)}\n`;

function packageName(folder: string): string {
  const name = basename(resolve(folder))
    .toLowerCase()
    .replace(/[^a-z0-9._-]+/g, '-')
    .replace(/^[._-]+|-+$/g, '');
  return ['', 'vetro', 'node_modules', ...TOOLS].includes(name) ? 'my-flow' : name;
}

/** Makes a project in a folder, and overwrites nothing. Returns the names of its files. */
export async function createProject(folder: string): Promise<string[]> {
  const present = await readdir(folder).catch((error: NodeJS.ErrnoException): string[] => {
    if (error.code === 'ENOENT') return [];
    throw new UsageError(`Cannot use ${folder}: ${error.code === 'ENOTDIR' ? 'it is not a folder' : reasonOf(error)}`);
  });
  const files = new Map<string, string | Buffer>();
  for (const name of await readdir(TEMPLATE))
    files.set(DOTTED.includes(name) ? `.${name}` : name, await readFile(join(TEMPLATE, name)));
  files.set('tsconfig.json', json(TSCONFIG));
  const taken = [...files.keys(), 'package.json', 'vendor'].filter((name) => present.includes(name));
  if (taken.length > 0) throw new UsageError(`${folder} already has ${taken.join(', ')}. Name a new or empty folder.`);

  const { engines, devDependencies } = await readManifest(ROOT);
  const tarball = await packSelf(ROOT);
  files.set(`vendor/${tarball.name}`, tarball.bytes);
  files.set(
    'package.json',
    json({
      name: packageName(folder),
      private: true,
      type: 'module',
      engines,
      scripts: {
        start: 'vetro run --flow flow.ts',
        test: 'vitest run --testTimeout=180000 --hookTimeout=180000',
        typecheck: 'tsc',
        check: 'tsc && vetro check --flow flow.ts',
      },
      dependencies: { vetro: `file:vendor/${tarball.name}` },
      devDependencies: Object.fromEntries(TOOLS.map((name) => [name, devDependencies[name]])),
      allowScripts: ALLOW_SCRIPTS,
    }),
  );
  await mkdir(join(folder, 'vendor'), { recursive: true });
  for (const [name, content] of files) await writeFile(join(folder, name), content, { flag: 'wx' });
  return [...files.keys()].sort();
}
