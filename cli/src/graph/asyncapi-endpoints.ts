// The AsyncAPI channels and protocol bindings of topics, exchanges and queues that Vetro does not own.

import type { Broker, BrokerSource, Destination } from '@vetro/core';
import { bindingFilter } from '@vetro/runtime';

export interface Channel {
  /** What its id is made from. */
  readonly name: string;
  /** Null where it is a pattern of topics. */
  readonly address: string | null;
  readonly description?: string | undefined;
  readonly broker?: Broker | undefined;
  /** Unset for one of Vetro's own queues. */
  readonly protocol?: 'kafka' | 'amqp';
  readonly bindings?: object;
}

/** A channel as one flow uses it. */
export interface Endpoint {
  readonly channel: Channel;
  readonly operationBindings?: object | undefined;
  readonly messageBindings?: object | undefined;
}

const KAFKA = { bindingVersion: '0.5.0' };
const AMQP = { bindingVersion: '0.3.0' };

const nameOf = (broker: Broker | undefined, kind: string, name: string): string =>
  [broker?.name, kind, name].filter(Boolean).join('.');

function topicChannel(topic: string | RegExp, broker: Broker | undefined): Channel {
  const common = { broker, protocol: 'kafka' } as const;
  if (typeof topic === 'string')
    return {
      ...common,
      name: nameOf(broker, 'topic', topic),
      address: topic,
      bindings: { kafka: { topic, ...KAFKA } },
    };
  const description = `Every topic whose whole name matches ${topic}.`;
  return { ...common, name: nameOf(broker, 'topics', topic.source), address: null, description };
}

/** `stem` is the prefix and the flow's name, which is the consumer group unless the source names one. */
export function sourceEndpoints(source: BrokerSource, stem: string): Endpoint[] {
  const { broker } = source;
  if (source.kind === 'topic') {
    const operationBindings = { kafka: { groupId: { type: 'string', enum: [source.group ?? stem] }, ...KAFKA } };
    return [source.topics].flat().map((topic) => ({ channel: topicChannel(topic, broker), operationBindings }));
  }
  const { queue, bind = [] } = source;
  const bound = bind.map((one) => [`the exchange ${one.exchange}`, bindingFilter(one)].filter(Boolean).join(' by '));
  const channel: Channel = {
    name: nameOf(broker, 'queue', queue),
    address: queue,
    description: bound.length > 0 ? `Bound to ${bound.join(', and to ')}.` : undefined,
    broker,
    protocol: 'amqp',
    bindings: { amqp: { is: 'queue', queue: { name: queue }, ...AMQP } },
  };
  return [{ channel, operationBindings: { amqp: { ack: true, ...AMQP } } }];
}

/** Undefined for one of Vetro's own queues. */
export function destinationEndpoint(destination: Destination): Endpoint | undefined {
  const { topic, exchange, broker, routingKey, unroutable, type } = destination;
  if (topic !== undefined) return { channel: topicChannel(topic, broker) };
  if (exchange === undefined) return undefined;
  const channel: Channel = {
    name: nameOf(broker, 'exchange', exchange),
    address: exchange,
    broker,
    protocol: 'amqp',
    bindings: { amqp: { is: 'routingKey', exchange: { name: exchange }, ...AMQP } },
  };
  const routing = typeof routingKey === 'string' && { cc: [routingKey] };
  return {
    channel,
    operationBindings: { amqp: { ...routing, mandatory: unroutable !== 'drop', deliveryMode: 2, ...AMQP } },
    messageBindings: typeof type === 'string' ? { amqp: { messageType: type, ...AMQP } } : undefined,
  };
}
