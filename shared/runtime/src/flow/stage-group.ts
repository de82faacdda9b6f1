import { sleep } from '@vetro/core';
import { RUNTIME_LOGS } from '../logs.js';
import type { Platform } from '../platform.js';
import { Sequencer } from '../stage/ordering/sequencer.js';
import { inputQueues, queueSpecs, type StagePlan } from '../stage/plan.js';
import { Intake } from '../stage/receive/intake.js';
import { Solitude } from '../stage/receive/solitude.js';
import { stageScope } from '../stage/scope.js';
import { StageWorker } from '../stage/stage-worker.js';
import { OutboxLeases } from './outbox-leases.js';
import { Relay } from './relay.js';

/** How long a stopping worker waits on an outage before it gives its messages back. */
const OUTAGE_PATIENCE_MS = 2000;

/** A stage that runs here, with the queues that feed it. */
export class RunningStage {
  intakes: Intake[] = [];
  /** The operator's reason. */
  pause: string | undefined;
  private closing: Promise<unknown> = Promise.resolve();

  constructor(readonly worker: StageWorker) {}

  get name(): string {
    return this.worker.scope.stage;
  }

  get problem(): string | undefined {
    if (this.pause !== undefined) return `paused by an operator: ${this.pause}`;
    return this.worker.problem ?? this.intakes.find((intake) => intake.problem)?.problem;
  }

  open(): void {
    const { scope } = this.worker;
    if (this.intakes.length === 0)
      this.intakes = inputQueues(scope.plan).map(
        (queue) =>
          new Intake(
            queue,
            scope,
            scope.plan.ordered && queue === scope.plan.queues.incoming ? new Sequencer(this.worker) : this.worker,
          ),
      );
  }

  /** Finishes what it holds, then leaves its queues. */
  shut(): Promise<unknown> {
    const { halt } = this.worker.scope;
    const halted = new Promise<unknown>((resolve) =>
      halt.aborted ? resolve(undefined) : halt.addEventListener('abort', resolve),
    );
    const leaving = this.intakes.splice(0).map(async (intake) => {
      await Promise.race([intake.drain(), halted]);
      await intake.close();
    });
    this.closing = Promise.all([this.closing, ...leaving]);
    return this.closing;
  }
}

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
    const declared = plans.slice(0, 1).flatMap(({ flow }) => queueSpecs(flow, platform.tuning));
    this.relay = new Relay(platform, this.outbox, this.halt.signal, new Set(declared.map(({ name }) => name)));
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

  start(): void {
    for (const stage of this.stages) {
      if (stage.pause === undefined) stage.open();
      stage.worker.scope.log.coded(RUNTIME_LOGS.stageStarted, { stage: stage.name });
    }
    this.relaying = this.relay.run().catch((error) => void (this.halt.signal.aborted || this.fail(error)));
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
