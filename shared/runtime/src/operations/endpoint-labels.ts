// How the graph, the status and the console name sources and destinations. A broker is shown by its name and never by its URL.

import { type Broker, type BrokerSource, type Destination, type Format, type QueueBinding, queueOf } from '@vetro/core';

interface Formatted {
  readonly format?: Format | undefined;
  readonly keyFormat?: Format | undefined;
}

/** Such as `topic shop.orders on legacy`. */
export function placeLabel(kind: 'topic' | 'topics' | 'queue' | 'exchange', name: string, broker?: Broker): string {
  const place = kind === 'exchange' && name === '' ? 'the default exchange' : `${kind} ${name}`;
  return broker ? `${place} on ${broker.name}` : place;
}

export function formatNotes({ format, keyFormat }: Formatted): string[] {
  return [...(format ? [format.name] : []), ...(keyFormat ? [`keys in ${keyFormat.name}`] : [])];
}

/** Which of its exchange's messages a binding takes. It is empty if the binding names neither a key nor headers. */
export function bindingFilter({ routingKey, headers = {}, match }: QueueBinding): string {
  const pairs = Object.entries(headers).map(([name, value]) => `${name}=${value}`);
  return [routingKey, pairs.join(match === 'any' ? ' or ' : ' and ')].filter(Boolean).join(', ');
}

/** How a source reads, leaving out where. */
export function sourceNotes(source: BrokerSource): string[] {
  return [...formatNotes(source), ...(source.kind === 'topic' && source.group ? [`group ${source.group}`] : [])];
}

/** How a destination is written to, leaving out where. */
export function destinationNotes(destination: Destination): string[] {
  const { routingKey } = destination;
  const routing = typeof routingKey === 'function' ? 'computed routing key' : routingKey && `routing key ${routingKey}`;
  return [...formatNotes(destination), ...(routing ? [routing] : [])];
}

const withNotes = (label: string, notes: readonly string[]): string =>
  notes.length > 0 ? `${label} (${notes.join('; ')})` : label;

export function sourceLabel(source: BrokerSource): string {
  if (source.kind === 'queue') {
    const bindings = (source.bind ?? []).map((binding) =>
      [`bound to ${binding.exchange}`, bindingFilter(binding)].filter(Boolean).join(' by '),
    );
    return withNotes(placeLabel('queue', source.queue, source.broker), [...sourceNotes(source), ...bindings]);
  }
  const { topics, broker } = source;
  const place =
    topics instanceof RegExp
      ? placeLabel('topics', String(topics), broker)
      : placeLabel(topics.length > 1 ? 'topics' : 'topic', topics.join(', '), broker);
  return withNotes(place, sourceNotes(source));
}

/** The queue's name, or the label of the topic or exchange. */
export function destinationPlace(destination: Destination, prefix: string, flow: string): string {
  const { topic, exchange, broker } = destination;
  if (topic !== undefined) return placeLabel('topic', topic, broker);
  return exchange === undefined ? queueOf(destination, prefix, flow) : placeLabel('exchange', exchange, broker);
}

export function destinationLabel(destination: Destination, prefix: string, flow: string): string {
  return withNotes(destinationPlace(destination, prefix, flow), destinationNotes(destination));
}
