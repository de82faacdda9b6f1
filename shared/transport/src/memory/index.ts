import { bodyFailureOf } from '../failures.js';
import { Outages } from '../outages.js';
import { PublishError, type PublishFailure } from '../publish-error.js';
import type { Outgoing, QueueSpec, Transport } from '../transport.js';
import { Consumer } from './consumer.js';
import { type MemoryMessage, type Stored, Waiting } from './waiting.js';

export type { MemoryMessage };

/** Queues in this process, for tests. It uses no timer, so the same calls always give the same deliveries. */
export interface MemoryTransport extends Transport {
  /** What the queue holds, delivered or not, oldest first. */
  messages(queue: string): MemoryMessage[];
  /** Removes and returns the messages that wait on the queue. */
  take(queue: string): Outgoing[];
  /** True when nothing is unacknowledged, and nothing waits on a queue that somebody consumes. */
  isIdle(): boolean;
  /** Takes back every unacknowledged delivery (of one queue, or all) to deliver it again, as a crash would. */
  revoke(queue?: string): void;
  /**
   * Delivers acknowledged messages once more, as if their acknowledgements had been lost. Only the latest 1,000
   * of a queue are remembered. Returns how many it chose.
   */
  redeliver(queue: string, choose?: (message: Outgoing) => boolean): number;
}

interface Queue {
  spec: QueueSpec | undefined;
  readonly waiting: Waiting;
  readonly consumers: Consumer[];
  acknowledged: Stored[];
  turn: number;
  woken: boolean;
}

const SERVER = 'The memory transport';
const REMEMBERED = 1000;
const MAX_BODY_BYTES = 64 * 1024 * 1024;

const maxBodyBytesOf = ({ spec }: Queue): number => Math.max(spec?.maxBodyBytes ?? 0, MAX_BODY_BYTES);

export function createMemoryTransport(): MemoryTransport {
  const queues = new Map<string, Queue>();
  let sequence = 0;
  let closed = false;
  const outages = new Outages(SERVER, async () => {
    if (closed) throw new Error('it is closed');
  });

  function queueOf(name: string): Queue {
    let queue = queues.get(name);
    if (!queue) {
      queue = { spec: undefined, waiting: new Waiting(), consumers: [], acknowledged: [], turn: 0, woken: false };
      queues.set(name, queue);
    }
    return queue;
  }

  function wake(queue: Queue): void {
    if (queue.woken) return;
    queue.woken = true;
    // A promise, as fake timers may replace queueMicrotask.
    void Promise.resolve().then(() => {
      queue.woken = false;
      const consumers = queue.consumers.slice(0, queue.spec?.singleConsumer ? 1 : undefined);
      const first = queue.waiting.size > 0 ? queue.turn++ : 0;
      for (let step = 0; step < consumers.length; step++) consumers[(first + step) % consumers.length]?.deliver();
    });
  }

  function revoke(name?: string): void {
    for (const queue of name === undefined ? queues.values() : [queueOf(name)]) {
      for (const consumer of queue.consumers) consumer.revoke();
      wake(queue);
    }
  }

  return {
    system: 'memory',
    async declare(specs) {
      for (const spec of specs) queueOf(spec.name).spec ??= spec;
    },
    async publish(messages) {
      if (closed) throw outages.ofPublish(messages, 'it is closed');
      const failures = new Map<Outgoing, PublishFailure>();
      for (const message of messages) {
        const queue = queueOf(message.queue);
        const failure = bodyFailureOf(message, maxBodyBytesOf(queue));
        if (failure) failures.set(message, failure);
        else {
          queue.waiting.add({ sequence: ++sequence, message, redelivered: false });
          wake(queue);
        }
      }
      const [first] = failures.values();
      if (first) throw outages.ofPublish(messages, new PublishError(`${SERVER}: ${first.reason}`, failures));
    },
    async check(name) {
      // An open transport answers without the check's timer, which a simulated clock would not control.
      if (closed) await outages.check(name);
    },
    subscribe(name, options, receive) {
      const queue = queueOf(name);
      const consumer = new Consumer(queue.waiting, options.capacity, receive, (stored) => {
        if (queue.acknowledged.push(stored) > 2 * REMEMBERED) queue.acknowledged.splice(0, REMEMBERED);
        wake(queue);
      });
      queue.consumers.push(consumer);
      wake(queue);
      return {
        problem: undefined,
        setCapacity(envelopes) {
          consumer.capacity = envelopes;
          wake(queue);
        },
        async stop() {
          consumer.stopped = true;
        },
        async close() {
          consumer.stopped = true;
          consumer.revoke();
          if (queue.consumers.includes(consumer)) queue.consumers.splice(queue.consumers.indexOf(consumer), 1);
          wake(queue);
        },
      };
    },
    shape: async (name) => ({
      maxBodyBytes: maxBodyBytesOf(queueOf(name)),
      partitionOf: () => 0,
    }),
    async backlog(name) {
      const waiting = queueOf(name).waiting.list();
      return {
        messages: waiting.length,
        envelopes: waiting.reduce((sum, { message }) => sum + (message.count ?? 1), 0),
      };
    },
    async close() {
      closed = true;
      revoke();
      for (const queue of queues.values()) queue.consumers.length = 0;
    },
    messages(name) {
      const { waiting, consumers } = queueOf(name);
      return [...consumers.flatMap((consumer) => [...consumer.held]), ...waiting.list()]
        .sort((a, b) => a.sequence - b.sequence)
        .map((stored) => stored.message);
    },
    take(name) {
      const { waiting } = queueOf(name);
      return waiting.list().flatMap(() => waiting.take()?.message ?? []);
    },
    isIdle: () =>
      [...queues.values()].every(({ waiting, consumers }) =>
        consumers.every((consumer) => consumer.held.size === 0 && (consumer.stopped || waiting.size === 0)),
      ),
    revoke,
    redeliver(name, choose = () => true) {
      const queue = queueOf(name);
      const chosen = new Set(queue.acknowledged.slice(-REMEMBERED).filter((stored) => choose(stored.message)));
      queue.acknowledged = queue.acknowledged.filter((stored) => !chosen.has(stored));
      queue.waiting.giveBack(chosen);
      wake(queue);
      return chosen.size;
    },
  };
}
