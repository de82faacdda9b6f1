import { type FlowDefinition, reasonOf, sleep, systemClock, UsageError } from '@vetro/core';
import {
  type Connections,
  FlowWorker,
  type ProcessOptions,
  retentionOf,
  runnableStages,
  stagesHere,
  tuningOf,
  WorkerProcess,
} from '@vetro/runtime';
import { RELOAD_LOGS } from './logs.js';
import { hasStage, type Retired, retiredBy } from './retired.js';
import { strandedQueues } from './stranded.js';
import { tryStarting } from './trial.js';

const FIRST_PATROL_MS = 2000;
const LONGEST_PATROL_MS = 60_000;

/** A worker process whose flows can be replaced, and which looks after the queues of stages that they have lost. */
export class FlowProcess extends WorkerProcess {
  private retired: (Retired & { worker: FlowWorker })[] = [];
  private readonly ending = new AbortController();

  constructor(
    private readonly placement: ProcessOptions,
    private readonly drains: readonly Retired[] = [],
  ) {
    super(placement);
  }

  override async start(): Promise<void> {
    await super.start();
    for (const drain of this.drains) this.serveRetired(drain);
    void this.patrol();
  }

  override async stop(): Promise<void> {
    this.ending.abort();
    await Promise.all(this.retired.splice(0).map(({ worker }) => worker.stop({ reloading: true })));
    await super.stop();
  }

  /** Runs these flows in place of the present ones. If they cannot start it throws, and the present ones stay. */
  async replace(flows: readonly FlowDefinition[]): Promise<void> {
    const { settings, log, placement } = this;
    const changes = this.workers.map(({ flow: old }) => {
      const next = flows.find(({ name }) => name === old.name);
      if (!next) throw new UsageError(`Flow '${old.name}' would be gone. Restart to rename or remove a flow.`);
      return { old, next };
    });
    const connections = this.connections as Connections;
    for (const flow of flows) await tryStarting(flow, stagesHere(flow, placement), { connections, settings, log });
    if (this.ending.signal.aborted) return;

    for (const flow of flows) await this.withdraw(flow);
    await this.reload(flows);
    for (const { old, next } of changes) {
      const retired = retiredBy(next, old, stagesHere(old, placement));
      if (retired) this.serveRetired(retired);
      for (const stage of retired?.stages ?? []) log.coded(RELOAD_LOGS.finishing, { flow: old.name, stage });
      for (const stage of runnableStages(next)) {
        if (!hasStage(old, stage) && !stagesHere(next, placement).includes(stage))
          log.coded(RELOAD_LOGS.notHere, { flow: old.name, stage });
      }
    }
    await Promise.allSettled(this.workers.map(({ started }) => started));
    await this.reportStranded();
  }

  private serveRetired({ flow, stages }: Retired): void {
    if (this.ending.signal.aborted || stages.length === 0) return;
    const { settings, log } = this;
    const worker = new FlowWorker(flow, {
      connections: this.connections as Connections,
      tuning: tuningOf(settings),
      retention: retentionOf(settings),
      schema: settings.VETRO_SCHEMA,
      env: this.placement.env,
      stages,
      log,
    });
    // Its messages stay on their queue, where the patrol reports them.
    void worker.failed.then((err) => {
      log.coded(RELOAD_LOGS.notServed, { flow: flow.name, stages: stages.join(', '), reason: reasonOf(err), err });
      return worker.stop({ reloading: true });
    });
    this.retired.push({ flow, stages, worker });
  }

  /** Takes old code off the stages that this flow has again. */
  private async withdraw(next: FlowDefinition): Promise<void> {
    for (const one of this.retired.filter(({ flow }) => flow.name === next.name)) {
      const stages = one.stages.filter((name) => !hasStage(next, name));
      if (stages.length === one.stages.length) continue;
      await one.worker.stop({ reloading: true });
      this.retired = this.retired.filter((other) => other !== one);
      this.serveRetired({ flow: one.flow, stages });
    }
  }

  /** More than once, as retries fall due later and the last old worker of a rolling deploy leaves later. */
  private async patrol(): Promise<void> {
    const { signal } = this.ending;
    await Promise.allSettled([...this.workers, ...this.retired.map(({ worker }) => worker)].map((one) => one.started));
    for (let waitMs = FIRST_PATROL_MS; !signal.aborted; waitMs = Math.min(waitMs * 2, LONGEST_PATROL_MS)) {
      await this.reportStranded();
      await sleep(systemClock, waitMs, signal);
    }
  }

  private async reportStranded(): Promise<void> {
    try {
      for (const { flow } of this.workers) {
        for (const found of await strandedQueues(flow, this.settings.VETRO_PREFIX, this.connections as Connections))
          this.log.coded(RELOAD_LOGS.stranded, { flow: flow.name, ...found });
      }
    } catch (error) {
      this.log.coded(RELOAD_LOGS.notChecked, { reason: reasonOf(error) });
    }
  }
}
