import { register } from 'node:module';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { installAndBuild } from './install.js';
import { ROOT } from './project.js';

// Usage: npm run chaos -- --help
await installAndBuild();

process.setSourceMapsEnabled(true);
register('./typescript-hooks.js', import.meta.url);
await import(pathToFileURL(join(ROOT, 'tests/chaos/main.ts')).href);
