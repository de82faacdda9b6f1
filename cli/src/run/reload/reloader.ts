import { dirname } from 'node:path';
import { reasonOf } from '@vetro/core';
import { planRun, type RunChoice } from '../plan-run.js';
import { FileWatch } from './file-watch.js';
import type { FlowProcess } from './flow-process.js';
import { RELOAD_LOGS } from './logs.js';

/** Reads a process's flow files again when asked, one time after another. */
export class Reloader {
  private readonly watch = new FileWatch();
  private begin!: () => void;
  private last = new Promise<void>((resolve) => {
    this.begin = resolve;
  });
  private isWaiting = false;

  /** `files` are those that the running flows are made of. */
  constructor(
    private readonly worker: FlowProcess,
    private readonly choice: RunChoice,
    private files: ReadonlySet<string>,
  ) {
    this.watch.follow(files);
  }

  /** Requests that came while the process was starting have waited for this. */
  start(watching: boolean): void {
    if (watching && this.files.size > 0) this.watch.start(() => this.request('a change'));
    this.begin();
  }

  stop(): void {
    this.watch.stop();
  }

  /** Requests that come during a reload make one more. */
  request(cause: string): void {
    if (this.isWaiting) return;
    this.isWaiting = true;
    this.last = this.last.then(() => {
      this.isWaiting = false;
      return this.reload(cause);
    });
  }

  private async reload(cause: string): Promise<void> {
    const { worker, watch } = this;
    if (this.files.size === 0) return worker.log.coded(RELOAD_LOGS.nothingToReload);
    const seen = new Set<string>();
    try {
      const flows = await planRun(this.choice, process.env, seen);
      watch.follow([...this.files, ...seen]);
      await worker.replace(flows);
      if (worker.problem === 'stopping') return;
      this.files = seen;
      watch.follow(seen);
      worker.log.coded(RELOAD_LOGS.reloaded, { flows: flows.map(({ name }) => name).join(', '), cause });
    } catch (error) {
      // The mending may be a file that is not there yet, which only its folder will show.
      watch.follow([...this.files, ...seen, ...[...seen].map((file) => dirname(file))]);
      if (worker.problem !== 'stopping') worker.log.coded(RELOAD_LOGS.refused, { reason: reasonOf(error) });
    }
  }
}
