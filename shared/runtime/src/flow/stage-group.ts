import { sleep } from '@vetro/core';
import type { QueueSpec } from '@vetro/transport';
import { RUNTIME_LOGS } from '../logs.js';
import type { Platform } from '../platform.js';
import type { StagePlan } from '../stage/plan.js';
import { Solitude } from '../stage/receive/solitude.js';
import { stageScope } from '../stage/scope.js';
import { StageWorker } from '../stage/stage-worker.js';
import { OutboxLeases } from './outbox-leases.js';
import { Relay } from './relay.js';
import { RunningStage } from './running-stage.js';

/** How long a stopping worker waits on an outage before it gives its messages back. */
const OUTAGE_PATIENCE_MS = 2000;

/** The stages of one flow that run in this process, wired to each other, to their queues and to the outbox. */
export class StageGroup {
  readonly stages: readonly RunningStage[];
  readonly relay: Relay;
  private readonly outbox: OutboxLeases;
  private readonly halt = new AbortController();
  private relaying: Promise<void> | undefined;

  constructor(
    plans: readonly StagePlan[],
    private readonly platform: Platform,
    private readonly fail: (error: unknown) => void,
  ) {
    this.outbox = new OutboxLeases(platform, this.halt.signal);

    this.relay = new Relay(platform, this.outbox, this.halt.signal);
    const solitude = new Solitude();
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
      const neighbours = {
        next,
        outbox: this.outbox,
        retryDueIn: (delayMs: number) => this.relay.dueIn(delayMs),
      };
      return new RunningStage(
        new StageWorker(stageScope(plan, platform, this.halt.signal, solitude, fail), neighbours),
      );
    });
  }

  start(declared: readonly QueueSpec[]): void {
    for (const stage of this.stages) {
      if (stage.pause === undefined) stage.open();
      stage.worker.scope.log.coded(RUNTIME_LOGS.stageStarted, { stage: stage.name });
    }
    this.relaying = this.relay.run(declared).catch((error) => void (this.halt.signal.aborted || this.fail(error)));
  }

  /** `work` is the orderly part of stopping. Past the time allowed, or in an outage, it is cut short. */
  async stop(
    work: () => Promise<unknown> = () => Promise.all(this.stages.map((stage) => stage.shut())),
  ): Promise<void> {
    await Promise.race([work(), this.patienceEnds()]);
    this.abort();
    await Promise.all(this.stages.map((stage) => stage.shut()));
    await Promise.all([...this.stages.map(({ worker }) => worker.close()), this.relaying]);
    await this.outbox.close();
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
