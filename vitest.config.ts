import { fileURLToPath } from 'node:url';
import { configDefaults, defineConfig } from 'vitest/config';

const source = (path: string): string => fileURLToPath(new URL(path, import.meta.url));

const resolve = {
  alias: [
    { find: /^vetro$/, replacement: source('shared/api/src/index.ts') },
    { find: /^vetro\/testing$/, replacement: source('shared/api/src/testing.ts') },
  ],
};
const timeouts = { testTimeout: 60_000, hookTimeout: 120_000 };
const exclude = [...configDefaults.exclude, '**/dist/**'];
const SERVER_TESTS = '**/*.server.test.ts';

// The projects do not extend the root, or each would run the global setup again.
export default defineConfig({
  test: {
    teardownTimeout: 60_000,
    // Most suites wait on servers and timers, so even two cores can carry three.
    maxWorkers: 3,
    globalSetup: source('tests/servers/src/global-setup.ts'),
    projects: [
      {
        resolve,
        test: { ...timeouts, name: 'embedded', include: ['**/*.test.ts'], exclude: [...exclude, SERVER_TESTS] },
      },
      { resolve, test: { ...timeouts, name: 'servers', include: [SERVER_TESTS], exclude } },
    ],
  },
});
