import { setTimeout as delay } from 'node:timers/promises';

/** Calls `check` until it neither throws nor returns `false`, and gives its result. */
export async function eventually<T>(
  check: () => T | Promise<T>,
  { timeoutMs = 30_000, intervalMs = 25 }: { timeoutMs?: number; intervalMs?: number } = {},
): Promise<T> {
  const deadlineMs = performance.now() + timeoutMs;
  for (;;) {
    try {
      const result = await check();
      if (result !== false) return result;
      throw new Error(`Still false after ${timeoutMs} ms: ${check}`);
    } catch (error) {
      if (performance.now() > deadlineMs) throw error;
    }
    await delay(intervalMs);
  }
}
