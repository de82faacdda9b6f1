import { execFile } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { build } from 'esbuild';
import { expect, it, onTestFinished } from 'vitest';

const root = fileURLToPath(new URL('../../..', import.meta.url));

const SUITE = `
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setTimeout as delay } from 'node:timers/promises';
import { executor, flow, key, z } from 'vetro';
import { testExecutor, testFlow } from 'vetro/testing';

const N = key('n', z.number());
const double = executor({ name: 'Double', needs: [N], async execute(message) {
  await delay(20);
  if (message.get(N) < 0 && message.attempt === 1) throw new Error('Not yet');
  message.set(N, message.get(N) * 2);
} });

test('a flow', async (t) => {
  const kit = await testFlow(flow('numbers', { input: N, output: N }).stage('transform', double));
  t.after(() => kit.stop());
  await kit.send(-1, { id: 'a' });
  await kit.advance(1000);
  assert.equal((await kit.outcome('a')).answer, -2);
  await assert.rejects(kit.assertFailures([{}]), assert.AssertionError);
});

test('an executor', async () => {
  assert.equal((await testExecutor(double, { given: (message) => message.set(N, 2) })).message.get(N), 4);
  assert.ok(!process.getActiveResourcesInfo().includes('Timeout'), 'A timer keeps the process alive');
});`;

it('works under node:test, and lets the process exit', { timeout: 120_000 }, async () => {
  const folder = mkdtempSync(join(root, 'node_modules', '.node-test-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const outfile = join(folder, 'suite.mjs');
  await build({
    stdin: { contents: SUITE, resolveDir: root },
    alias: { vetro: join(root, 'shared/api/src/index.ts'), 'vetro/testing': join(root, 'shared/api/src/testing.ts') },
    plugins: [
      {
        name: 'third parties stay outside',
        setup: (bundler) =>
          bundler.onResolve({ filter: /^[^./]/ }, ({ path }) =>
            /^@?vetro/.test(path) ? undefined : { external: true },
          ),
      },
    ],
    bundle: true,
    format: 'esm',
    platform: 'node',
    outfile,
  });
  const { stdout } = await promisify(execFile)(process.execPath, ['--test', '--test-reporter=tap', outfile], {
    timeout: 100_000,
  });
  expect(stdout).toContain('# pass 2\n# fail 0');
});
