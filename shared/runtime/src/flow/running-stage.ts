import { Sequencer } from '../stage/ordering/sequencer.js';
import { inputQueues } from '../stage/plan.js';
import { Intake } from '../stage/receive/intake.js';
import type { StageWorker } from '../stage/stage-worker.js';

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
