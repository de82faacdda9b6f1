import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

export interface Sandbox {
  readonly folder: string;
  /** For `start`: an embedded store in that folder and a free port, whatever servers the environment names. */
  readonly env: Record<string, string>;
  remove(): Promise<void>;
}

export async function createSandbox(): Promise<Sandbox> {
  const folder = await mkdtemp(join(tmpdir(), 'vetro-example-'));
  const noServers = { DATABASE_URL: '', VETRO_BROKER_URL: '', REDIS_URL: '' };
  return {
    folder,
    env: { ...noServers, VETRO_DATA_DIR: join(folder, 'data'), PORT: '0', LOG_LEVEL: 'error' },
    remove: () => rm(folder, { recursive: true }),
  };
}
