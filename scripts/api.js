import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { referencePage } from './api/reference.js';
import { build } from './build/index.js';
import { ROOT } from './project.js';

if (await build()) writeFileSync(join(ROOT, 'docs/api.md'), referencePage());
else process.exitCode = 1;
