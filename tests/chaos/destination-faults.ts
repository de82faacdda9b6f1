import { setTimeout as sleep } from 'node:timers/promises';
import type { Dice } from './dice.js';
import { type Fault, Unhealed } from './fault.js';
import { innerQueues, type Layout, queueName } from './scenario.js';
import type { Scene } from './scene.js';
import { holdsWithin } from './within.js';

const FILLING_MS = 10_000;
const RESUMING_MS = 120_000;

const outputQueues = (layout: Layout): string[] => layout.outputs.map((name) => queueName(layout, name));

const anyDestination = ({ scenario: { layout } }: Scene, dice: Dice): string =>
  dice.pick([...outputQueues(layout), ...innerQueues(layout)]) as string;

const keepBlocked = (dice: Dice): Promise<void> => sleep(dice.between(4000, 6000));

/** Limits the queue's length. Returns false if the broker refused no message, as when none was sent to the queue. */
async function fillQueue(scene: Scene, queue: string, dice: Dice): Promise<boolean> {
  const { broker, network } = scene;
  try {
    await broker.setFull?.(queue, true);
    const isFull = await network.seesRefusal(FILLING_MS);
    if (isFull) await keepBlocked(dice);
    return isFull;
  } finally {
    await broker.setFull?.(queue, false);
  }
}

/** Faults that block one destination while the broker goes on serving the others. */
export const DESTINATION_FAULTS: readonly Fault[] = [
  {
    name: 'output-queue-full',
    weight: 2,
    holds: 'broker',
    only: 'rabbitmq',
    onlyBlocks: true,
    apply: (scene, dice) => fillQueue(scene, dice.pick(outputQueues(scene.scenario.layout)) as string, dice),
  },
  {
    name: 'inner-queue-full',
    weight: 1,
    holds: 'broker',
    only: 'rabbitmq',
    onlyBlocks: true,
    async apply(scene, dice) {
      const { layout } = scene.scenario;
      const stage = dice.pick(layout.queuedStages) as string;
      const command = (name: string) => scene.vetro(name, stage, ...layout.flowArgs).then(() => true);
      // Only messages that wait for a consumer count towards the limit, so the queue's stage has to be paused.
      const filling = command('pause').then(() => fillQueue(scene, queueName(layout, `stage.${stage}`), dice));
      await filling.catch(() => {});
      // A command that failed under another fault may still have paused the stage.
      if (!(await holdsWithin(RESUMING_MS, () => command('resume'), 1000)))
        throw new Unhealed(`The stage ${stage} could not be resumed`);
      return filling;
    },
  },
  {
    name: 'topic-refused',
    weight: 3,
    holds: 'broker',
    only: 'kafka',
    onlyBlocks: true,
    async apply(scene, dice) {
      const topic = anyDestination(scene, dice);
      try {
        await scene.broker.setWriteDenied?.(topic, true);
        await keepBlocked(dice);
      } finally {
        await scene.broker.setWriteDenied?.(topic, false);
      }
      return true;
    },
  },
  {
    name: 'partition-leaderless',
    weight: 1,
    holds: 'broker',
    only: 'kafka',
    needs: 'cluster',
    async apply(scene, dice) {
      const topic = anyDestination(scene, dice);
      await scene.broker.withoutLeader?.(topic, () => keepBlocked(dice));
      return true;
    },
  },
];
