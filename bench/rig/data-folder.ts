import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { PGlite } from '@electric-sql/pglite';
import type { Workload } from '../../tests/fleet/workload.js';
import type { Own } from './scope.js';
import { checkTotals } from './totals.js';

/** A folder for the embedded store, and the settings that choose it whatever the shell has set. */
export async function makeDataFolder(own: Own) {
  const parent = await own(mkdtemp(join(tmpdir(), 'vetro-bench-')), (made) => rm(made, { recursive: true }));
  const folder = join(parent, 'data');
  return {
    env: { VETRO_DATA_DIR: folder, VETRO_BROKER_URL: '', DATABASE_URL: '', REDIS_URL: '' },
    /** Its worker must have ended. */
    async checkTotals(work: Workload): Promise<void> {
      // The WebAssembly runtime sets this process's exit code.
      const { exitCode } = process;
      const store = await PGlite.create(join(folder, 'postgres'));
      await checkTotals(store, work).finally(() => store.close());
      process.exitCode = exitCode;
    },
  };
}
