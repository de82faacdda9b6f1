import { setTimeout as sleep } from 'node:timers/promises';
import type { Scene } from './scene.js';

/**
 * Whether the condition comes to hold before the fleet has made no progress for `patienceMs`.
 * Pause the traffic first, because new messages count as progress.
 */
export async function holdsBeforeStall(
  { database, scenario }: Scene,
  condition: () => Promise<boolean>,
  patienceMs: number,
): Promise<boolean> {
  let rows = -1;
  for (let movedAtMs = performance.now(); performance.now() - movedAtMs < patienceMs; await sleep(500)) {
    if (await condition()) return true;
    const before = rows;
    rows = await database.countRows(scenario.progressTables);
    if (rows !== before) movedAtMs = performance.now();
  }
  return false;
}
