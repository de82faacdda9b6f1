import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { build } from './build/index.js';
import { ROOT } from './project.js';

// `prepare` also runs after `npm ci --omit=dev`, which has nothing to build with.
const production =
  process.env.npm_lifecycle_event === 'prepare' && /^(ci|install)$/.test(process.env.npm_command ?? '');
if (existsSync(join(ROOT, 'node_modules/turbo'))) process.exitCode = (await build()) ? 0 : 1;
else if (!production) {
  console.error('The build tools are not installed. Run `npm ci` first.');
  process.exitCode = 1;
}
