import { spawnSync } from 'node:child_process';
import { existsSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, relative } from 'node:path';
import { installAndBuild } from './install.js';
import { ROOT, runTool } from './project.js';

await installAndBuild();

const folder = mkdtempSync(join(tmpdir(), 'vetro-report-'));
// The first embedded store takes long to make and later ones are copies, so the suites must not race to make it.
spawnSync(process.execPath, [join(ROOT, 'dist/cli.js'), 'migrate'], { env: { VETRO_DATA_DIR: join(folder, 'data') } });

const report = join(folder, 'report.json');
const reporters = ['--reporter=default', '--reporter=json', `--outputFile.json=${report}`];
const { status } = runTool('vitest', 'vitest', ['run', ...reporters, ...process.argv.slice(2)]);
/** @type {{ name: string, status: string, assertionResults: { fullName: string, status: string }[] }[]} */
const files = existsSync(report) ? JSON.parse(readFileSync(report, 'utf8')).testResults : [];
rmSync(folder, { recursive: true });

const tests = files.flatMap(({ name, assertionResults }) =>
  assertionResults.map((test) => ({ ...test, file: relative(ROOT, name) })),
);
const passed = tests.filter((test) => test.status === 'passed');
const skipped = tests.filter((test) => test.status !== 'passed' && test.status !== 'failed');
// A file that does not load, or an error outside any test, is a failure too.
const broken = files.filter(
  (file) => file.status === 'failed' && !file.assertionResults.some((test) => test.status === 'failed'),
);
const failed = Math.max(tests.length - passed.length - skipped.length + broken.length, status === 0 ? 0 : 1);

if (skipped.length > 0)
  console.log(`Skipped:\n${skipped.map(({ file, fullName }) => `  ${file}: ${fullName}\n`).join('')}`);
console.log(`${passed.length} passed, ${failed} failed, ${skipped.length} skipped`);
process.exitCode = failed > 0 || (process.env.CI === 'true' && skipped.length > 0) ? 1 : 0;
