import { execFile } from 'node:child_process';
import { cpSync, mkdirSync, mkdtempSync, readFileSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { describeWithProgram } from '@vetro/test-servers';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { filesIn } from '../../scripts/project.js';
import { ROOT, startWorker } from '../support/command.js';

const TIMEOUT_MS = 400_000;
const NOT_IN_A_CLONE = /(^|[/\\])(node_modules|dist|target|\.git|\.turbo|\.build|\.vetro)$/;
/** An outer `npm test` describes its own project in these. */
const OUTER = /^npm_(package_|lifecycle_|command$|config_(local_prefix|allow_scripts)$)/;
const env = {
  ...Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !OUTER.test(name) && !/^(NODE_ENV|GIT_)/.test(name)),
  ),
  npm_config_prefer_offline: 'true',
  npm_config_audit: 'false',
  npm_config_fund: 'false',
};

async function run(cwd, program, ...args) {
  const { stdout } = await promisify(execFile)(program, args, { cwd, env }).catch((error) => {
    throw new Error(`${error.message}\n${error.stdout}`);
  });
  return stdout;
}

describeWithProgram(['npm', 'npx', 'git'], 'the package, installed elsewhere', (npm, npx, git) => {
  // One project for both, so that the package's dependencies are fetched once.
  let folder, project;
  beforeAll(() => {
    folder = mkdtempSync(join(tmpdir(), 'vetro-package-'));
    project = join(folder, 'project');
    mkdirSync(project);
  });
  afterAll(() => rmSync(folder, { recursive: true, force: true }));

  async function expectToWork(source) {
    const installed = join(project, 'node_modules/vetro');
    for (const path of [installed, join(project, 'package-lock.json'), join(project, '.vetro')])
      rmSync(path, { recursive: true, force: true });
    writeFileSync(join(project, 'package.json'), '{ "private": true, "type": "module" }');
    await run(project, npm, 'install', source);

    const files = filesIn(installed).filter((file) => !file.startsWith('node_modules/'));
    expect(files.filter((file) => !/^(dist\/|README\.md$)/.test(file))).toEqual(['LICENSE', 'package.json']);
    expect(files.filter((file) => /\.test\.|bench/.test(file) && !file.startsWith('dist/assets/'))).toEqual([]);
    expect(readFileSync(join(installed, 'dist/THIRD-PARTY-NOTICES.txt'), 'utf8')).toContain('kafkajs');

    expect(await run(project, npx, '--no', '--', 'vetro', '--help')).toContain('Usage: vetro');
    // What npx runs, but without npx between the test and the process that it must stop.
    const script = realpathSync(join(project, 'node_modules/.bin/vetro'));
    const worker = await startWorker(['run', '--sample'], { cwd: project, script, timeoutMs: TIMEOUT_MS / 2 });
    try {
      await worker.until('it invited an order', () => worker.stdout.includes('curl '));
      const body = JSON.stringify({ customerId: 'c-1', items: [{ productId: 'p-1', quantity: 2 }] });
      const response = await fetch(`${worker.url}/api/orders`, {
        method: 'POST',
        body,
        headers: { prefer: 'wait=90' },
      });
      expect([response.status, (await response.json()).subtotal]).toEqual([201, '39.98']);
      expect((await worker.stop()).code).toBe(0);
    } finally {
      await worker.kill();
    }
  }

  async function expectToCompile() {
    cpSync(new URL('consumer.ts.txt', import.meta.url), join(project, 'consumer.ts'));
    const tsc = [
      join(ROOT, 'node_modules/typescript/bin/tsc'),
      'consumer.ts',
      '--strict',
      '--declaration',
      '--target',
      'es2022',
      '--skipLibCheck',
      'false',
    ];
    await run(project, process.execPath, ...tsc, '--module', 'preserve', '--moduleResolution', 'bundler', '--noEmit');
    await run(project, process.execPath, ...tsc, '--module', 'nodenext');
    expect(await run(project, process.execPath, 'consumer.js')).toMatch(/125.* function/);
  }

  it('works from a tarball', { timeout: TIMEOUT_MS }, async () => {
    const tarball = (await run(ROOT, npm, 'pack', '--silent', '--pack-destination', folder)).trim();
    await run(ROOT, npx, '--no', '--', 'publint', 'run', '--strict', join(folder, tarball));
    // The package is ESM only, which Node 20.19 and later can also require.
    await run(ROOT, npx, '--no', '--', 'attw', '--profile', 'esm-only', join(folder, tarball));
    await expectToWork(join(folder, tarball));
    await expectToCompile();
  });

  it('works from a git URL', { timeout: TIMEOUT_MS }, async () => {
    const repository = join(folder, 'repository');
    cpSync(ROOT, repository, { recursive: true, filter: (path) => !NOT_IN_A_CLONE.test(path) });
    await run(repository, git, 'init', '-q');
    await run(repository, git, 'add', '.');
    const identity = ['user.name=Test', 'user.email=test@example.com', 'commit.gpgsign=false'].flatMap((setting) => [
      '-c',
      setting,
    ]);
    await run(repository, git, ...identity, 'commit', '-qm', 'The working tree');
    await expectToWork(`git+${pathToFileURL(repository)}`);
    const typesIn = (root) =>
      ['api', 'index', 'testing'].map((name) => readFileSync(join(root, `dist/${name}.d.ts`), 'utf8'));
    expect(typesIn(join(project, 'node_modules/vetro'))).toEqual(typesIn(ROOT));
  });
});
