import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { silentLog } from '@vetro/core';
import { openDataFolder } from '@vetro/store';
import { it, onTestFinished } from 'vitest';
import { carryOn, restore, SETS, SETS_FOLDER } from './carry-on.js';

it.each(SETS)('carries on from set %s in a data folder', { timeout: 180_000 }, async (name) => {
  const folder = mkdtempSync(join(tmpdir(), 'vetro-set-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const before = await openDataFolder(folder, { role: 'command', log: silentLog });
  await restore(join(SETS_FOLDER, name), before).finally(() => before.close());
  const database = await openDataFolder(folder, { role: 'worker', log: silentLog });
  await carryOn(database).finally(() => database.close());
});
