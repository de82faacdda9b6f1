import type { Log } from '@vetro/core';
import type { Database } from '../database/database.js';
import type { Role } from './wire.js';

/**
 * The embedded store in a folder. One process holds the folder and serves the others. A second `worker` is refused;
 * a `command` goes on working while holders come and go.
 */
export async function openDataFolder(folder: string, options: { role: Role; log: Log }): Promise<Database> {
  return (await import('./data-folder.js')).openFolder(folder, options.role, options.log);
}
