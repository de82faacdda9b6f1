import { sleep } from '@vetro/core';
import type { QueueSpec } from '@vetro/transport';
import { RUNTIME_LOGS } from '../logs.js';
import { type Outbox, openOutbox } from '../outbox/outbox.js';
import type { Platform } from '../platform.js';
import { IsolationLock } from '../stage/isolation-lock.js';
import type { StagePlan } from '../stage/plan.js';
import { stageScope } from '../stage/scope.js';
import { StageWorker } from '../stage/stage-worker.js';
import { RunningStage } from './running-stage.js';

/** How long a stopping worker waits on an outage before it gives its messages back. */
const OUTAGE_PATIENCE_MS = 2000;

/** The stages of one flow that run in this process, wired to each other, to their queues and to the outbox. */
export class StageGroup {
  readonly stages: readonly RunningStage[];
  readonly outbox: Outbox;
  private readonly halt = new AbortController();
  private relaying: Promise<void> | undefined;

  constructor(
    plans: readonly StagePlan[],
    private readonly platform: Platform,
    private readonly fail: (error: unknown) => void,
  ) {
    this.outbox = openOutbox(plans[0]?.flow.name ?? '', platform, this.halt.signal);
    const isolationLock = new IsolationLock();
    this.stages = plans.map((plan, at) => {
      const next = (): StageWorker | undefined => {
        const stage = this.stages[at + 1];
        // A stage with priorities or a rate limit needs its backlog on the broker, not in this one's memory.
        const direct =
          stage?.name === plan.next?.name &&
          stage?.pause === undefined &&
          !plan.next?.options.priority &&
          !plan.next?.options.ratePerSecond;
        return direct ? stage?.worker : undefined;
      };
      const scope = stageScope(plan, platform, this.halt.signal, isolationLock, fail);
      return new RunningStage(new StageWorker(scope, this.outbox, next));
    });
  }

  start(declared: readonly QueueSpec[]): void {
    this.outbox.publisher.noteDeclared(declared);
    for (const stage of this.stages) {
      stage.worker.prepare();
      if (stage.pause === undefined) stage.open();
      stage.worker.scope.log.coded(RUNTIME_LOGS.stageStarted, { stage: stage.name });
    }
    const fail = (error: unknown): void => void (this.halt.signal.aborted || this.fail(error));
    this.relaying = this.outbox.relay.run(fail).catch(fail);
  }

  /** `work` is the orderly part of stopping. Past the time allowed, or in an outage, it is cut short. */
  async stop(
    work: () => Promise<unknown> = () => Promise.all(this.stages.map((stage) => stage.stop())),
  ): Promise<void> {
    await Promise.race([work(), this.patienceEnds()]);
    this.abort();
    await Promise.all(this.stages.map((stage) => stage.shut()));
    await Promise.all([...this.stages.map(({ worker }) => worker.close()), this.relaying]);
    await this.outbox.leases.close();
    for (const stage of this.stages) stage.worker.scope.log.coded(RUNTIME_LOGS.stageStopped, { stage: stage.name });
  }

  /** Gives up at once on all that is held. */
  abort(): void {
    this.halt.abort();
  }

  private async patienceEnds(): Promise<void> {
    const { clock, tuning } = this.platform;
    const endsAt = clock.now() + tuning.shutdownMs;
    while (!this.halt.signal.aborted && clock.now() < endsAt) {
      await sleep(clock, Math.min(OUTAGE_PATIENCE_MS, endsAt - clock.now()), this.halt.signal);
      if (this.stages.some(({ worker }) => worker.problem)) return;
    }
  }
}
