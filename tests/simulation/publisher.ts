import { Outage, withHealthCheck } from '@vetro/core';
import { type Outgoing, PublishError, type PublishFailure, type Transport } from '@vetro/transport';
import type { Broker } from './broker.js';
import type { Life } from './life.js';

const REFUSED: PublishFailure = { reason: 'the broker refuses this message', isPermanent: true };
const UNCONFIRMED: PublishFailure = { reason: 'the broker did not confirm this message', isPermanent: false };

/** One process's publishing, with the results and the order that `Transport.publish` promises. */
export function simulatedPublisher(broker: Broker, life: Life, slowness: number): Pick<Transport, 'publish' | 'check'> {
  const { world } = life;
  /** For each call that has not settled, the queues on which it fails. Later calls fail on those queues too. */
  const calls = new Set<Set<string>>();
  let arrivesAt = 0;

  const check = (queues: readonly string[]): Promise<void> =>
    new Promise((resolve, reject) =>
      life.request(() => {
        const fails = world.isDown('broker') || queues.some((queue) => broker.blocked.includes(queue));
        life.answer(() => (fails ? reject(new Outage('the broker cannot serve the queue')) : resolve()));
      }),
    );

  function resultOf(message: Outgoing, failing: Set<string>): PublishFailure | undefined {
    if (failing.has(message.queue) || world.isDown('broker')) return UNCONFIRMED;
    if (broker.blocked.includes(message.queue)) {
      world.note(life.name, 'publish blocked');
      return UNCONFIRMED;
    }
    if (broker.refuses(message)) {
      world.note(life.name, 'publish refused for good');
      return REFUSED;
    }
    if (world.flakes()) {
      world.note(life.name, 'publish in part');
      return UNCONFIRMED;
    }
    void broker.queues.publish([message]);
    if (!world.flakes()) return undefined;
    world.note(life.name, 'publish unconfirmed');
    world.incidents.copies.push(`${message.id} ${message.body}`);
    return UNCONFIRMED;
  }

  function arrive(messages: readonly Outgoing[], failing: Set<string>): PublishError | undefined {
    world.note(life.name, 'publish');
    const failures = new Map<Outgoing, PublishFailure>();
    for (const message of messages) {
      const failure = resultOf(message, failing);
      if (failure) failures.set(message, failure);
      if (failure !== UNCONFIRMED) continue;
      life.failedBy.add('broker');
      const all = [...calls];
      for (const later of all.slice(all.indexOf(failing))) later.add(message.queue);
    }
    if (failures.size === 0) return undefined;
    const queues = [...new Set([...failures.keys()].map(({ queue }) => queue))];
    const error = new PublishError(`the broker did not confirm ${failures.size} messages`, failures);
    return withHealthCheck(error, { subject: `broker ${queues}`, run: () => check(queues) });
  }

  return {
    check: (queue) => check([queue]),
    publish: (messages) =>
      new Promise((resolve, reject) => {
        const failing = new Set<string>();
        for (const earlier of calls) for (const queue of earlier) failing.add(queue);
        calls.add(failing);
        // One process's publish is held up, and another's overtakes it.
        const isSlow = world.chance(slowness);
        if (isSlow) world.note(life.name, 'publish slowly');
        arrivesAt = Math.max(arrivesAt, world.now + (isSlow ? world.below(120) : world.latencyMs()));
        life.request(() => {
          const error = arrive(messages, failing);
          life.answer(() => {
            calls.delete(failing);
            if (error) reject(error);
            else resolve();
          });
        }, arrivesAt - world.now);
      }),
  };
}
