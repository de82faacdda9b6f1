import { spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { installAndBuild } from './install.js';
import { ROOT, runTool } from './project.js';

await installAndBuild();

// The first embedded store takes long to make and later ones are copies, so the suites must not race to make it.
const folder = mkdtempSync(join(tmpdir(), 'vetro-first-'));
spawnSync(process.execPath, [join(ROOT, 'dist/cli.js'), 'migrate'], { env: { VETRO_DATA_DIR: join(folder, 'data') } });
rmSync(folder, { recursive: true });

// From Node 22 on, this spares each of the many processes that the tests start most of its compiling.
const env = { NODE_COMPILE_CACHE: join(ROOT, 'node_modules/.cache/node'), ...process.env };
const reporters = ['--reporter=default', '--reporter=./scripts/summary-reporter.js'];
process.exitCode = runTool('vitest', 'vitest', ['run', ...reporters, ...process.argv.slice(2)], { env }).status ?? 1;
