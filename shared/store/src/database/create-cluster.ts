import { once } from 'node:events';
import { createRequire } from 'node:module';
import { Worker } from 'node:worker_threads';

const SCRIPT = `
  import('node:worker_threads').then(async ({ workerData: { library, dataDir } }) => {
    const { PGlite } = (await import('node:module')).createRequire(library)(library);
    const startParams = [...PGlite.defaultStartParams, '-c', 'shared_buffers=16MB'];
    await (await PGlite.create({ dataDir, startParams })).close();
    process.exit(0);
  })`;

/** Runs initdb on a thread of its own. It takes seconds and over 500 MB, which only a thread's end gives back. */
export async function createCluster(dataDir: string): Promise<void> {
  const library = createRequire(import.meta.url).resolve('@electric-sql/pglite');
  const [code] = await once(new Worker(SCRIPT, { eval: true, execArgv: [], workerData: { library, dataDir } }), 'exit');
  if (code !== 0) throw new Error(`initdb ended with code ${code}`);
}
