import { fileURLToPath } from 'node:url';
import { installAndBuild } from './install.js';

await installAndBuild();

// In this process, so that signals reach the worker itself.
const cli = new URL('../dist/cli.js', import.meta.url);
process.argv.splice(1, 1, fileURLToPath(cli), 'run', '--sample');
await import(cli.href);
