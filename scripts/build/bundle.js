import { cpSync, existsSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { build } from 'esbuild';
import { manifestOf, ROOT, workspaces } from '../project.js';

const OUT = join(ROOT, '.build/bundle');

const deployables = workspaces()
  .filter((folder) => folder.startsWith('services/') && existsSync(join(ROOT, folder, 'src/main.ts')))
  .map((folder) => [folder, `${folder}/src/main.ts`]);

const { metafile } = await build({
  absWorkingDir: ROOT,
  entryPoints: {
    cli: 'cli/src/main.ts',
    index: 'shared/api/src/index.ts',
    testing: 'shared/api/src/testing.ts',
    ...Object.fromEntries(deployables),
  },
  outdir: OUT,
  bundle: true,
  splitting: true,
  // Beside the entry points, so that `./assets/` means the same in every chunk.
  chunkNames: 'chunk-[hash]',
  format: 'esm',
  platform: 'node',
  target: 'node20.19',
  external: Object.keys(manifestOf('.').dependencies),
  // Bundled CommonJS requires Node's own modules.
  banner: {
    js: "import { createRequire as __createRequire } from 'node:module';\nconst require = __createRequire(import.meta.url);",
  },
  metafile: true,
  logLevel: 'warning',
}).catch(() => process.exit(1));

const cli = join(OUT, 'cli.js');
const code = readFileSync(cli, 'utf8');
if (!code.startsWith('#!')) writeFileSync(cli, `#!/usr/bin/env node\n${code}`);

for (const folder of workspaces()) {
  const assets = join(ROOT, folder, 'assets');
  if (existsSync(assets)) cpSync(assets, join(OUT, 'assets', basename(folder)), { recursive: true });
}

const page = await build({
  absWorkingDir: ROOT,
  entryPoints: ['services/console/web/main.tsx'],
  outfile: join(OUT, 'assets/console/app.js'),
  bundle: true,
  minify: true,
  format: 'esm',
  target: 'es2022',
  jsx: 'automatic',
  jsxImportSource: 'preact',
  metafile: true,
  logLevel: 'warning',
}).catch(() => process.exit(1));

const inputs = Object.keys({ ...metafile.inputs, ...page.metafile.inputs });
const bundled = new Set(inputs.flatMap((path) => /^.*node_modules\/(?:@[^/]+\/)?[^/]+/.exec(path) ?? []));
const notices = [...bundled].sort().map((folder) => {
  const { name, version } = manifestOf(folder);
  const licence = ['LICENSE', 'LICENSE.md', 'LICENSE.txt'].map((file) => join(ROOT, folder, file)).find(existsSync);
  if (!licence) throw new Error(`${name} is bundled but has no licence file. List it under "dependencies" instead.`);
  return `${name} ${version}\n\n${readFileSync(licence, 'utf8')}`;
});
writeFileSync(join(OUT, 'THIRD-PARTY-NOTICES.txt'), notices.join('\n\n'));
