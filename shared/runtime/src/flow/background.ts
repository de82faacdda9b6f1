import {
  allSteps,
  type BackgroundContext,
  checkOptionTypes,
  type Incoming,
  isOutage,
  reasonOf,
  runningSourcesOf,
  type SourceContext,
  sleep,
} from '@vetro/core';
import { RUNTIME_LOGS } from '../logs.js';
import { publicScope } from '../stage/scope.js';
import type { StageWorker } from '../stage/stage-worker.js';
import type { Submissions } from './submissions.js';

const RESTART_MS = 1000;

function checked(owner: string, messages: readonly Incoming[]): readonly Incoming[] {
  for (const { id, headers } of messages)
    checkOptionTypes(owner, { id: 'string', headers: 'headers' }, { id, headers });
  return messages;
}

/** Runs what a stage does beside its messages: its steps' own tasks and, for the first stage, the flow's sources. */
export class Background {
  private readonly stopping = new AbortController();
  private readonly running: Promise<void>[] = [];

  constructor(
    private readonly worker: StageWorker,
    submissions: Submissions,
  ) {
    const { plan } = worker.scope;
    const { signal } = this.stopping;
    const context = this.contextUntil(signal);
    const sourceContext: SourceContext = {
      ...context,
      send: async (messages) => submissions.send(checked('send', messages)),
      submit: async (messages) => submissions.submit(checked('submit', messages), signal),
    };
    for (const { name, pattern } of allSteps(plan.stage.steps)) {
      const task = pattern?.background?.bind(pattern);
      if (task) this.running.push(this.keepRunning(name, () => task(context)));
    }
    for (const source of plan.isFirst ? runningSourcesOf(plan.flow) : []) {
      this.running.push(this.keepRunning(source.name, () => source.run(sourceContext)));
    }
  }

  async stop(): Promise<void> {
    this.stopping.abort();
    await Promise.all(this.running);
  }

  get hasLastWord(): boolean {
    return allSteps(this.worker.scope.plan.stage.steps).some(({ pattern }) => pattern?.beforeStop);
  }

  async runBeforeStop(): Promise<void> {
    const { plan, halt, log } = this.worker.scope;
    for (const { name, pattern } of allSteps(plan.stage.steps)) {
      await pattern
        ?.beforeStop?.(this.contextUntil(halt))
        .catch((err) => log.coded(RUNTIME_LOGS.lastWordFailed, { name, reason: reasonOf(err), err }));
    }
  }

  private contextUntil(signal: AbortSignal): BackgroundContext {
    const { scope } = this.worker;
    return {
      ...publicScope(scope),
      signal,
      sql: scope.platform.store.sql,
      transact: (work) => this.worker.sideCommits.transact(work),
    };
  }

  private async keepRunning(name: string, task: () => Promise<void>): Promise<void> {
    const { log, clock } = this.worker.scope;
    const { signal } = this.stopping;
    let lastOutage: string | undefined;
    while (!signal.aborted) {
      try {
        return await task();
      } catch (err) {
        if (signal.aborted) return;
        const reason = reasonOf(err);
        if (!isOutage(err)) log.coded(RUNTIME_LOGS.backgroundFailed, { name, reason, err });
        else if (reason !== lastOutage) log.coded(RUNTIME_LOGS.outageBegan, { activity: `run ${name}`, reason });
        lastOutage = reason;
        await sleep(clock, RESTART_MS, signal);
      }
    }
  }
}
