import type { Log } from '@vetro/core';
import type { QueueSpec } from '@vetro/transport';
import { Outages } from '../outages.js';
import type { Platform } from '../platform.js';
import { innerQueueSpec } from '../tuning.js';
import { byQueue, type OutboxMessage } from './outbox-message.js';
import { PackSizes } from './pack-sizes.js';
import { QueueLane } from './queue-lane.js';
import { storeRefusals } from './refusals.js';

/** Publishes a flow's messages, for its stages in this process and for the relay. */
export class Publisher {
  /** Called when a refusal has left an announcement in the outbox. */
  onOutboxRow: () => void = () => {};
  private readonly stages = new Map<string, { lanes: Map<string, QueueLane>; packs: PackSizes }>();
  private readonly declared = new Set<string>();

  constructor(
    private readonly flowName: string,
    private readonly platform: Platform,
    private readonly halt: AbortSignal,
  ) {}

  noteDeclared(queues: readonly QueueSpec[]): void {
    for (const { name } of queues) this.declared.add(name);
  }

  /** Sends one stage's messages to one queue, behind those that were given earlier. See `QueueLane.send`. */
  send(stage: string, queue: string, messages: OutboxMessage[]): Promise<void> {
    const { lanes } = this.stateOf(stage);
    let lane = lanes.get(queue);
    if (!lane) {
      lane = this.newLane(stage, queue);
      lanes.set(queue, lane);
    }
    return lane.send(messages);
  }

  /** The same for messages to any queues. It leaves the list as it is. */
  async sendAll(stage: string, messages: readonly OutboxMessage[]): Promise<void> {
    await Promise.all([...byQueue(messages)].map(([queue, group]) => this.send(stage, queue, group)));
  }

  /** The reason that one of the stage's queues is blocked, if any is. */
  problemOf(stage: string): string | undefined {
    for (const { problem } of this.stateOf(stage).lanes.values()) if (problem) return problem;
    return undefined;
  }

  packSizesOf(stage: string): PackSizes {
    return this.stateOf(stage).packs;
  }

  private stateOf(stage: string): { lanes: Map<string, QueueLane>; packs: PackSizes } {
    let state = this.stages.get(stage);
    if (!state) {
      state = { lanes: new Map(), packs: new PackSizes() };
      this.stages.set(stage, state);
    }
    return state;
  }

  private newLane(stage: string, queue: string): QueueLane {
    const { platform, flowName } = this;
    const { transport, tuning, clock } = platform;
    const log: Log = platform.log.child({ flow: flowName, stage, queue });
    const outages = new Outages('publish', { clock, log }, this.halt);
    const { packs } = this.stateOf(stage);
    return new QueueLane({
      transport,
      packing: tuning.packing,
      outages,
      // An old outbox row may name a queue that the flow no longer has.
      declareQueue: () =>
        this.declared.has(queue)
          ? undefined
          : transport.declare([innerQueueSpec(queue, tuning)]).then(() => void this.declared.add(queue)),
      onPacked(outgoing) {
        for (const { count } of outgoing) if (count !== undefined) packs.add(count);
      },
      onRefused: async (refusals) => {
        await storeRefusals(refusals, { flowName, stage, platform, log, outages });
        this.onOutboxRow();
      },
    });
  }
}
