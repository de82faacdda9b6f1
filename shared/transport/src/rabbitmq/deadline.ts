/** How long the broker may take to answer. Heartbeats find a dead connection sooner. */
export const ANSWER_MS = 30_000;
/** How long a shutdown waits for the broker. */
export const FAREWELL_MS = 5000;

/** Fails if the work has not settled in time. The work itself goes on. */
export function within<T>(limitMs: number, work: Promise<T>, onLate?: () => void): Promise<T> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => {
      reject(new Error(`no answer within ${limitMs / 1000} s`));
      onLate?.();
    }, limitMs);
    work.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}
