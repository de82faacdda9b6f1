import { mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import type { Log } from '@vetro/core';
import type { Database } from '../database/database.js';
import { openEmbeddedDatabase } from '../database/open.js';

export async function openDataFolder(
  folder: string,
  _options: { role: 'worker' | 'command'; log: Log },
): Promise<Database> {
  await mkdir(folder, { recursive: true, mode: 0o700 });
  return openEmbeddedDatabase({ folder: join(folder, 'postgres') });
}
