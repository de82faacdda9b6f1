import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

const source = (path: string): string => fileURLToPath(new URL(path, import.meta.url));

export default defineConfig({
  resolve: {
    alias: [
      { find: /^vetro$/, replacement: source('shared/api/src/index.ts') },
      { find: /^vetro\/testing$/, replacement: source('shared/api/src/testing.ts') },
    ],
  },
  test: { testTimeout: 60_000, hookTimeout: 120_000 },
});
