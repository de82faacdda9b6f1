import { brokerSourcesOf } from '@vetro/core';
import { Sequencer } from '../stage/ordering/sequencer.js';
import { inputQueues } from '../stage/plan.js';
import { QueueConsumer } from '../stage/receive/queue-consumer.js';
import type { StageWorker } from '../stage/stage-worker.js';

/** A stage that runs here, with the queues that feed it. */
export class RunningStage {
  consumers: QueueConsumer[] = [];
  /** The operator's reason. */
  pause: string | undefined;
  private closing: Promise<unknown> = Promise.resolve();

  constructor(readonly worker: StageWorker) {
    worker.onHeldUp = () => {
      for (const consumer of this.consumers) consumer.makeRoom();
    };
  }

  get name(): string {
    return this.worker.scope.stage;
  }

  get problem(): string | undefined {
    if (this.pause !== undefined) return `paused by an operator: ${this.pause}`;
    return this.worker.problem ?? this.consumers.find((consumer) => consumer.problem)?.problem;
  }

  open(): void {
    const { scope } = this.worker;
    const { plan } = scope;
    if (this.consumers.length > 0) return;
    const plain =
      plan.ordered && plan.isFirst ? new Sequencer(scope, this.worker, this.worker.sideCommits) : this.worker;
    this.consumers = [
      ...inputQueues(plan).map(
        (queue) => new QueueConsumer(queue, scope, queue === plan.queues.incoming ? plain : this.worker),
      ),
      ...(plan.isFirst ? brokerSourcesOf(plan.flow) : []).map(
        (source) => new QueueConsumer(source.name, scope, plain, source),
      ),
    ];
  }

  /** Finishes the messages that have started, gives the rest back, and leaves its queues. */
  stop(): Promise<unknown> {
    this.worker.stop();
    return this.shut();
  }

  /** Finishes every message that it has taken, then leaves its queues. */
  shut(): Promise<unknown> {
    const { halt } = this.worker.scope;
    const halted = new Promise<unknown>((resolve) =>
      halt.aborted ? resolve(undefined) : halt.addEventListener('abort', resolve),
    );
    const leaving = this.consumers.splice(0).map(async (consumer) => {
      await Promise.race([consumer.drain(), halted]);
      await consumer.close();
    });
    this.closing = Promise.all([this.closing, ...leaving]);
    return this.closing;
  }
}
