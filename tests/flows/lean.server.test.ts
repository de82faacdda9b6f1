import { createDatabase, describeWith } from '@vetro/test-servers';
import { expect, it } from 'vitest';
import { startWorker } from '../support/command.js';

describeWith('postgres', 'a worker of one order stage', () => {
  it('loads nothing that flow files, the gateway or the embedded store need', async () => {
    const database = await createDatabase();
    try {
      const env = { DATABASE_URL: database.url, NODE_DEBUG: 'esm' };
      const { stderr } = await (await startWorker(['run', '--stages', 'enrich'], { env })).stop();
      const loaded = new Set([...stderr.matchAll(/node_modules\/([\w@-]+)\//g)].map(([, name]) => name));
      expect(loaded).toContain('pg');
      expect(['esbuild', 'yaml', 'saxes', 'fastify', '@electric-sql'].filter((name) => loaded.has(name))).toEqual([]);
    } finally {
      await database.drop();
    }
  });
});
