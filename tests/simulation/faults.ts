import type { Fleet } from './fleet.js';

const OUTAGES = {
  'store outage': 'store',
  'broker outage': 'broker',
  'repository outage': 'repository',
  'api outage': 'api',
} as const;

export type Fault = keyof typeof OUTAGES | 'crash' | 'freeze' | 'stop' | 'pause' | 'flush' | 'revoke' | 'block';

/** Applies one fault, to a worker or a queue that it draws. `forMs` is for the faults that last. */
export function strike(fleet: Fleet, fault: Fault, forMs: number): void {
  const { world, broker } = fleet;
  const worker = world.pick([...fleet.workers].filter(({ life }) => !life.frozen));
  world.seen.add(fault);
  if (fault in OUTAGES) fleet.takeDown(OUTAGES[fault as keyof typeof OUTAGES], forMs);
  else if (fault === 'flush') fleet.entries.clear();
  else if (fault === 'revoke') broker.revoke(world.pick(fleet.innerQueues));
  else if (fault === 'block') {
    const queue = world.pick(fleet.queues).name;
    broker.blocked.push(queue);
    world.after(forMs, () => broker.blocked.splice(broker.blocked.indexOf(queue), 1));
  } else if (worker && fault === 'crash') fleet.crash(worker);
  else if (worker && fault === 'freeze') fleet.freeze(worker, forMs);
  else if (!worker || worker.life.isStopping) return;
  else if (fault === 'stop') void fleet.stop(worker);
  else fleet.pause(worker, forMs);
}
