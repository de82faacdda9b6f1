import { UsageError } from '@vetro/core';
import type { Endpoints, ForeignQueueSpec, SourceSpec } from '../endpoints.js';
import { Outages } from '../outages.js';
import type { Subscription } from '../transport.js';
import type { Connection } from './connection.js';
import type { Demand } from './consumer.js';
import { exchangeNameProblemOf, exchangeTitle, explainRefusal, probeExchange } from './exchanges.js';
import { ForeignQueues } from './foreign-queues.js';
import type { Publisher } from './publisher.js';
import { ask } from './questions.js';
import type { QueueType } from './queues.js';
import { streamLag } from './stream/lag.js';
import type { Broker, QueueAccess } from './subscription.js';

interface EndpointParts {
  readonly broker: Broker;
  readonly publishing: Connection;
  readonly publisher: Publisher;
  readonly queueType: QueueType;
  maxBodyBytes(): number;
  subscribe(access: QueueAccess, demand: Demand): Subscription;
}

/** The queues, streams and exchanges that Vetro does not own, on the transport's own connections. */
export function createEndpoints(parts: EndpointParts): Endpoints {
  const { name, connection, offsets } = parts.broker;
  const queues = new ForeignQueues(name, connection, parts.queueType);
  /** Which queues are streams. The broker logs an error each time that it is asked, so `backlog` asks only once. */
  const streams = new Map<string, boolean>();
  const sourceOutages = new Outages(name, () => ask(connection, async () => {}));
  // The name keeps the health check of an exchange apart from that of a queue with the same name.
  const exchangeOutages = new Outages(`${name} (exchanges)`, async (exchange) => {
    if (!exchangeNameProblemOf(exchange)) await probeExchange(parts.publishing, exchange);
  });

  function queueSpecOf(source: SourceSpec): ForeignQueueSpec {
    if (source.kind === 'queue') return source;
    throw new UsageError(`${name} has no topics. Use queueSource, or give topicSource a Kafka broker`);
  }

  async function prepare(source: ForeignQueueSpec, declare: boolean): Promise<boolean> {
    const isStream = await queues.prepare(source, declare);
    streams.set(source.queue, isStream);
    return isStream;
  }

  async function countWaiting(source: ForeignQueueSpec): Promise<number> {
    const { queue, group, start } = source;
    const waiting = await queues.countWaiting(source);
    if (waiting === undefined) return 0;
    const isStream = streams.get(queue) ?? (await prepare(source, false));
    return isStream ? streamLag(connection, queue, await offsets.read(queue, group), start) : waiting;
  }

  return {
    async verifySource(source, { declare }) {
      const spec = queueSpecOf(source);
      await prepare(spec, declare).catch((error: unknown) => {
        throw sourceOutages.of(spec.queue, error, `check the queue '${spec.queue}'`);
      });
    },
    async verifyTarget(exchange) {
      const problem = exchangeNameProblemOf(exchange);
      if (problem) throw new UsageError(problem);
      await probeExchange(parts.publishing, exchange).catch((error: unknown) => {
        throw exchangeOutages.of(exchange, explainRefusal(name, exchange, error), `check ${exchangeTitle(exchange)}`);
      });
      return { maxBodyBytes: parts.maxBodyBytes() };
    },
    subscribe(source, { capacity }, receive) {
      const spec = queueSpecOf(source);
      const access: QueueAccess = {
        group: spec.group,
        start: spec.start,
        isForeign: true,
        prepare: async () => ({ isSingle: spec.singleConsumer, isStream: await prepare(spec, true) }),
      };
      return parts.subscribe(access, { queue: spec.queue, capacity, stopped: false, receive });
    },
    async backlog(source) {
      const spec = queueSpecOf(source);
      const messages = await countWaiting(spec).catch((error: unknown) => {
        throw sourceOutages.of(spec.queue, error, `count ${spec.queue}`);
      });
      return { messages };
    },
    async publish(messages) {
      if (messages.length === 0) return;
      await parts.publisher.publishToExchanges(messages).catch((error: unknown) => {
        throw exchangeOutages.ofPublish(messages, error);
      });
    },
  };
}
