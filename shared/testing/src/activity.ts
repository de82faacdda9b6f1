import { nextTurn, pause, realNow, soon } from './real-time.js';
import { currentTask, processActivity, Task } from './real-work.js';

/** Turns of the event loop with nothing to see, which lets callbacks that are already due run. */
const QUIET_TURNS = 3;
/** For an executor whose wait cannot be seen and is not on a socket: a module that loads, or the test's own promise. */
const UNSEEN_PATIENCE_MS = 2000;

/** Knows whether a kit's workers can still get on without the clock. */
export class Activity {
  /** Messages whose executors have not returned. */
  readonly executing = new Set<Task>();
  private readonly workers = new Task();
  private deferred = 0;

  constructor(
    private readonly patienceMs: number,
    private readonly isDatabaseWorking: () => boolean,
  ) {}

  readonly defer = (callback: () => void): void => {
    this.deferred++;
    soon(() => {
      this.deferred--;
      callback();
    });
  };

  /** Notes that the calling executor waits on the test clock, until the returned function is called. */
  readonly onTimer = (): (() => void) | undefined => {
    const task = currentTask.getStore();
    if (!task) return undefined;
    task.timers++;
    return () => {
      task.timers--;
      task.wake();
    };
  };

  follow<Result>(work: () => Result): Result {
    return currentTask.run(this.workers, work);
  }

  /** `check` runs on each turn, and may throw. */
  async settle(check: () => void): Promise<void> {
    let movedAt = realNow();
    for (let quiet = 0; quiet < QUIET_TURNS; ) {
      await nextTurn();
      check();
      if (this.deferred > 0 || this.isDatabaseWorking()) {
        quiet = 0;
        movedAt = realNow();
        // Being held up by the runtime uses none of an executor's time.
        for (const task of this.executing) if (task.movedAt > 0) task.wake();
      } else if (this.awaitsRealWork(movedAt)) {
        quiet = 0;
        await pause();
      } else quiet++;
    }
  }

  private awaitsRealWork(movedAt: number): boolean {
    const { patienceMs } = this;
    const tasks = [...this.executing];
    if ([this.workers, ...tasks].some((task) => task.isWorking(patienceMs))) return true;
    const { requests, sockets } = processActivity();
    if (requests && realNow() - movedAt < patienceMs) return true;
    const sleeping = new Set(tasks.filter((task) => task.timers > 0).map((task) => task.stage));
    const limitMs = sockets ? patienceMs : Math.min(patienceMs, UNSEEN_PATIENCE_MS);
    return tasks.some((task) => {
      // Beside a sleeper, it waits for that one's transaction or lookup.
      if (task.timers > 0 || (!sockets && sleeping.has(task.stage))) return false;
      if (realNow() - task.movedAt > limitMs) task.movedAt = Number.NEGATIVE_INFINITY;
      return task.movedAt > 0;
    });
  }
}
