import { setTimeout as sleep } from 'node:timers/promises';
import { type Fault, Unhealed } from './fault.js';
import type { ServerName } from './network.js';
import { holdsBeforeStall } from './progress.js';
import { innerQueues, type Layout, queueName } from './scenario.js';
import { holdsWithin } from './within.js';

const consumedQueues = (layout: Layout): string[] => [queueName(layout, 'incoming'), ...innerQueues(layout)];
/** RabbitMQ 3.10 never recovers a quorum queue that was made just before it was killed. */
export const QUEUE_AGEING_MS = 2000;

const restarted = (server: ServerName, weight: number): Fault => ({
  name: `${server}-restarted`,
  weight,
  holds: server,
  async apply(scene, dice) {
    await scene[server].kill();
    await sleep(dice.between(200, 2000));
    await scene[server].start();
    return true;
  },
});

const severed = (server: ServerName, how: 'cut' | 'stall', weight: number): Fault => ({
  name: `${server}-${how === 'cut' ? 'cut' : 'stalled'}`,
  weight,
  holds: `${server} link`,
  async apply({ network }, dice) {
    for (const proxy of network.proxies[server]) proxy[how]();
    // Stalls end on both sides of the workers' timeouts.
    await sleep(how === 'cut' ? dice.between(50, 1000) : dice.between(1000, 8000));
    for (const proxy of network.proxies[server]) proxy.restore();
    return true;
  },
});

export const SERVER_FAULTS: readonly Fault[] = [
  restarted('postgres', 4),
  restarted('redis', 6),
  restarted('broker', 1),
  severed('postgres', 'cut', 14),
  severed('redis', 'cut', 12),
  severed('broker', 'cut', 14),
  severed('postgres', 'stall', 3),
  severed('redis', 'stall', 3),
  severed('broker', 'stall', 3),
  {
    name: 'commit-answer-lost',
    weight: 24,
    holds: 'commit',
    apply: ({ network }) => network.loseCommitAnswer(5000),
  },
  {
    name: 'queue-deleted',
    weight: 0.5,
    holds: 'everything',
    async apply(scene, dice) {
      const { broker, traffic, scenario } = scene;
      // What a deleted queue holds is lost by the operator's own act, so it goes when all it can hold is repeats.
      traffic.paused = true;
      try {
        if (!(await holdsBeforeStall(scene, scenario.caughtUpTest(), 60_000)))
          throw new Unhealed('The fleet stood still for a minute with work left, while no fault was in force');
        await broker.deleteQueue(dice.pick(innerQueues(scenario.layout)) as string);
      } finally {
        traffic.paused = false;
      }
      traffic.add(60);
      // No other fault, such as a restart, may come to the fleet's help.
      if (!(await holdsWithin(60_000, scenario.caughtUpTest(), 250)))
        throw new Unhealed('The fleet did not move again within a minute of a queue being deleted');
      await sleep(QUEUE_AGEING_MS);
      return true;
    },
  },
  {
    name: 'memory-alarm',
    weight: 2,
    holds: 'broker',
    only: 'rabbitmq',
    async apply({ broker }, dice) {
      await broker.setMemoryAlarm?.(true);
      await sleep(dice.between(2000, 4000));
      await broker.setMemoryAlarm?.(false);
      return true;
    },
  },
  {
    name: 'partition-added',
    weight: 4,
    holds: 'broker',
    only: 'kafka',
    async apply({ broker, scenario }, dice) {
      await broker.addPartition?.(dice.pick(consumedQueues(scenario.layout)) as string);
      return true;
    },
  },
  {
    name: 'leader-killed',
    weight: 1.5,
    holds: 'broker',
    only: 'kafka',
    needs: 'cluster',
    async apply({ broker, scenario }, dice) {
      await broker.killLeader?.(dice.pick(consumedQueues(scenario.layout)) as string);
      return true;
    },
  },
];
