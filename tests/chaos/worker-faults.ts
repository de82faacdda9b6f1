import { setTimeout as sleep } from 'node:timers/promises';
import type { Fault } from './fault.js';
import { holdsWithin } from './within.js';

const MOST_COPIES = 3;

export const WORKER_FAULTS: readonly Fault[] = [
  {
    name: 'worker-killed',
    weight: 44,
    async apply({ fleet }, dice) {
      const member = dice.pick(fleet.working);
      if (!member) return false;
      await fleet.kill(member);
      fleet.add(member.placement);
      return true;
    },
  },
  {
    name: 'worker-frozen',
    weight: 12,
    async apply({ fleet, forgottenAfterMs }, dice) {
      // Its work can move on only if its stage has another worker.
      const member = dice.pick(fleet.working.filter(({ placement }) => fleet.copiesOf(placement) > 1));
      if (!member?.child.kill('SIGSTOP')) return false;
      member.state = 'frozen';
      await sleep(forgottenAfterMs);
      if (member.state === 'frozen') member.state = 'running';
      return member.child.kill('SIGCONT');
    },
  },
  {
    name: 'rebalance',
    weight: 8,
    async apply({ fleet }, dice) {
      const member = dice.pick(fleet.working);
      if (!member) return false;
      fleet.add(member.placement);
      await fleet.stop(member);
      return true;
    },
  },
  {
    name: 'scaled-up',
    weight: 6,
    async apply({ fleet, scenario }, dice) {
      const placement = dice.pick(scenario.layout.placements.filter((one) => fleet.copiesOf(one) < MOST_COPIES));
      if (placement) fleet.add(placement);
      return placement !== undefined;
    },
  },
  {
    name: 'scaled-down',
    weight: 6,
    async apply({ fleet }, dice) {
      const member = dice.pick(fleet.working.filter(({ placement }) => fleet.copiesOf(placement) > 1));
      if (member) await fleet.stop(member);
      return member !== undefined;
    },
  },
  {
    // The moment at which a worker that did not wait for confirmations would lose messages.
    name: 'killed-unconfirmed',
    weight: 6,
    holds: 'broker link',
    async apply({ fleet, network, scenario }, dice) {
      const swallowing = network.swallowPublishes();
      const swallowed = await holdsWithin(3000, () => swallowing.lines.size > 0);
      if (swallowed) await sleep(1000);
      // Only the first stage still gets new messages.
      const [first] = scenario.layout.placements;
      const member = swallowed && dice.pick(fleet.working.filter(({ placement }) => placement === first));
      if (member) {
        await fleet.kill(member);
        fleet.add(member.placement);
      }
      swallowing.end();
      return Boolean(member);
    },
  },
];
