import { type Log, reasonOf, sleep, systemClock } from '@vetro/core';
import { TRANSPORT_LOGS } from '../logs.js';
import type { Subscription } from '../transport.js';
import type { Connection } from './connection.js';
import { Consumer, type Demand, RENEWAL } from './consumer.js';
import { farewell } from './deadline.js';
import type { Queues } from './queues.js';

export interface Broker {
  /** Such as `RabbitMQ at amqp://host`. */
  readonly name: string;
  readonly connection: Connection;
  readonly queues: Queues;
  readonly log: Log;
}

const FIRST_RETRY_MS = 100;
const LONGEST_RETRY_MS = 1000;
const nothing = (): void => {};

/** Keeps a consumer on the queue, with a new channel whenever the last one ends. */
export function subscribe({ name, connection, queues, log }: Broker, demand: Demand): Subscription {
  const closing = new AbortController();
  let problem: string | undefined = `Connecting to ${name}`;
  let consumer: Consumer | undefined;
  let end: (reason: unknown) => void = nothing;
  let retryMs = FIRST_RETRY_MS;

  /** Resolves when the channel has ended. */
  async function consume(): Promise<void> {
    queues.forget(demand.queue);
    await queues.ensure(demand.queue);
    const channel = await (await connection.get()).createChannel();
    const ended = new Promise<unknown>((resolve) => {
      end = (reason) => {
        consumer?.revoke();
        resolve(reason);
      };
    });
    // Bound to this channel, whose last events may come after the next has opened.
    let live = true;
    const fail = (reason: unknown): void => {
      if (live) end(reason);
      live = false;
    };
    channel.on('error', fail).on('close', () => fail(connection.lostBy ?? 'the connection closed'));
    if (demand.stopped) fail('stopped');
    else {
      if (problem) problem = `Waiting for ${name} to deliver ${demand.queue}`;
      consumer = new Consumer(channel, demand, queues.hasSingleConsumer(demand.queue), fail);
      await Promise.race([consumer.start(), ended]);
    }
    if (live) {
      problem = undefined;
      retryMs = FIRST_RETRY_MS;
    }
    const reason = await ended;
    live = false;
    consumer = undefined;
    if (reason !== RENEWAL) report(reason);
    await farewell((async () => channel.close())());
  }

  function report(reason: unknown): void {
    const wasConsuming = problem === undefined;
    problem = `${name} does not deliver ${demand.queue}: ${reasonOf(reason)}`;
    if (!wasConsuming || demand.stopped) return;
    log.coded(TRANSPORT_LOGS.rabbitConsumerLost, { queue: demand.queue, reason: reasonOf(reason) });
  }

  async function supervise(): Promise<void> {
    while (!demand.stopped) {
      await consume().catch(report);
      await sleep(systemClock, retryMs * (1 + Math.random() / 2), closing.signal);
      retryMs = Math.min(retryMs * 2, LONGEST_RETRY_MS);
    }
  }

  async function stop(): Promise<void> {
    demand.stopped = true;
    if (consumer) await farewell(consumer.stop());
  }

  async function close(): Promise<void> {
    demand.stopped = true;
    closing.abort();
    if (!consumer) return;
    const finished = consumer.finish().catch(nothing);
    await farewell(finished.then(() => end('closed')).then(() => supervised));
    end('closed');
  }

  // After this turn, so that a `declare` made beside the subscription still says what the queue is to be.
  const supervised = Promise.resolve().then(supervise);
  let closed: Promise<void> | undefined;
  return {
    get problem() {
      return problem;
    },
    setCapacity(envelopes) {
      demand.capacity = envelopes;
      consumer?.wake();
    },
    stop,
    close: () => (closed ??= close()),
  };
}
