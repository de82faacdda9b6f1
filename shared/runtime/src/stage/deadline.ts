import { Halted } from '../outages.js';
import type { StageScope } from './scope.js';

/** Runs a user's code that belongs to no single attempt, such as a writer, under the stage's commit timeout. */
export async function withCommitDeadline<Value>(
  { clock, halt, plan }: StageScope,
  what: string,
  work: () => Value | Promise<Value>,
  onExpired?: () => unknown,
): Promise<Value> {
  if (halt.aborted) throw new Halted();
  let stop = (_error: Error): void => {};
  const stopped = new Promise<never>((_, reject) => {
    stop = reject;
  });
  const onHalt = (): void => stop(new Halted());
  const cancel = clock.after(plan.commitTimeoutMs, () => {
    stop(new Error(`${what} passed its deadline of ${plan.commitTimeoutMs} ms`));
    onExpired?.();
  });
  halt.addEventListener('abort', onHalt);
  try {
    return await Promise.race([work(), stopped]);
  } finally {
    cancel();
    halt.removeEventListener('abort', onHalt);
  }
}
