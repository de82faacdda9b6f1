import { constants } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';

/** Waits for something to be made, and has it removed when the scope ends. */
export type Own = <Thing>(making: Thing | Promise<Thing>, remove: (thing: Thing) => unknown) => Promise<Thing>;

type Removal = () => Promise<void>;

/** Ctrl-C also reaches a private broker, whose clients would then retry for long. */
const INTERRUPTED_REMOVAL_MS = 15_000;
const pending = new Set<Removal>();
let isInterrupted = false;
/** Cleaning up after it can make work that still runs fail too, which must not hide it. */
let firstError: unknown;

const never = (): Promise<never> => new Promise(() => {});

async function interrupt(exitCode: number): Promise<void> {
  if (isInterrupted) return;
  isInterrupted = true;
  console.error('Cleaning up...');
  for (const removal of [...pending].reverse()) await Promise.race([removal(), sleep(INTERRUPTED_REMOVAL_MS)]);
  process.exit(exitCode);
}

for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const)
  process.on(signal, () => interrupt(128 + constants.signals[signal]));
process.on('uncaughtException', (error) => {
  if (!isInterrupted) console.error(firstError ?? error);
  void interrupt(1);
});

/** Runs `work`, then removes what it owns, last first. A signal or an uncaught error does the same, and exits. */
export async function scope<Result>(work: (own: Own) => Promise<Result>): Promise<Result> {
  const removals: Removal[] = [];
  const own: Own = async (making, remove) => {
    let removed: Promise<void> | undefined;
    const removal: Removal = () => {
      removed ??= Promise.resolve(making)
        .then(remove, () => {})
        .catch((error) => console.error(`Not cleaned up: ${error}`))
        .then(() => void pending.delete(removal));
      return removed;
    };
    removals.unshift(removal);
    pending.add(removal);
    const thing = await making;
    if (!isInterrupted) return thing;
    await removal();
    return never();
  };
  try {
    return await work(own);
  } catch (error) {
    firstError ??= error;
    throw error;
  } finally {
    for (const removal of removals) await (isInterrupted ? never() : removal());
    if (isInterrupted) await never();
  }
}
