import { sleep, systemClock } from '@vetro/core';
import { sweepActions, sweepReadings } from '@vetro/store';
import { advanceBulk } from './bulk.js';
import type { FlowScope } from './flow-scope.js';
import { takeStatus } from './overview.js';

const BUSY_MS = 50;
const IDLE_MS = 5000;
const STATUS_MS = 15_000;

/** The console's work while no page is open: actions on many failures, backlogs for the charts, and sweeping. */
export class Upkeep {
  private readonly stopping = new AbortController();
  private woken = new AbortController();
  private readonly running: Promise<unknown>;

  constructor(private readonly scopes: () => readonly FlowScope[]) {
    this.running = Promise.all([this.advance(), this.watch()]);
  }

  wake(): void {
    this.woken.abort();
  }

  /** Resolves once the step under way is counted. */
  async stop(): Promise<void> {
    this.stopping.abort();
    this.wake();
    await this.running;
  }

  // In an outage both loops only try again: the workers log it, and the page shows it.

  private async advance(): Promise<void> {
    for (let isBusy = false; ; ) {
      await sleep(systemClock, isBusy ? BUSY_MS : IDLE_MS, this.woken.signal);
      if (this.stopping.signal.aborted) return;
      this.woken = new AbortController();
      isBusy = (await Promise.all(this.scopes().map((scope) => advanceBulk(scope).catch(() => false)))).includes(true);
    }
  }

  private async watch(): Promise<void> {
    const { signal } = this.stopping;
    for (;;) {
      await sleep(systemClock, STATUS_MS, signal);
      if (signal.aborted) return;
      await Promise.allSettled(
        this.scopes().map(async (scope) => {
          await takeStatus(scope);
          await sweepReadings(scope.database, scope.stem);
          await sweepActions(scope.database, scope.stem);
        }),
      );
    }
  }
}
