import { setTimeout as sleep } from 'node:timers/promises';

/** Whether the condition came to hold in time. One that throws, as when its server is down, does not hold yet. */
export async function holdsWithin(limitMs: number, condition: () => unknown, intervalMs = 100): Promise<boolean> {
  const deadlineMs = performance.now() + limitMs;
  do {
    if (await (async () => condition())().catch(() => false)) return true;
    await sleep(intervalMs);
  } while (performance.now() < deadlineMs);
  return false;
}
