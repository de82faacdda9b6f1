import {
  type Broker,
  type BrokerSource,
  broker,
  type Destination,
  destination,
  type Key,
  type QueueBinding,
  queueSource,
  topicSource,
} from '@vetro/core';
import { compileTemplate } from '@vetro/formats';
import type { DestinationOutline, EndpointsOutline, FormatsOutline, SourceOutline } from './endpoint-outline.js';
import { textOf } from './field-reader.js';
import { FormatBuilder } from './formats.js';
import { Names } from './names.js';
import type { Parts } from './parts.js';
import { pathProblem, patternOf, readerOf } from './paths.js';
import type { Problems } from './tree.js';

/** Text with no path in it stays text, so that graphs can show it. */
function templateOf(text: string | undefined, field: string): string | ((body: unknown) => string) | undefined {
  if (!text?.includes('${')) return text;
  const render = compileTemplate(text, { escape: 'none', file: field });
  return (body) => render({ body });
}

/** Makes a file's sources and destinations, on its brokers and with its formats. */
export class Endpoints {
  readonly destinations: Names<Destination>;
  /** Unset where the file leaves them to the module's flow. */
  readonly sources: BrokerSource[] | undefined;
  private readonly brokers: Names<Broker>;
  private readonly formats: FormatBuilder;

  constructor(
    outline: EndpointsOutline,
    parts: Parts,
    private readonly keys: Names<Key>,
    private readonly problems: Problems,
    seen: Set<string>,
  ) {
    this.formats = new FormatBuilder(outline.registries, parts, problems, seen);
    this.brokers = new Names('broker', parts.brokers, problems);
    for (const { at, values } of outline.brokers)
      this.brokers.declare(at, values.name, (name) => broker(name, { url: values.url }));
    this.destinations = new Names('destination', parts.destinations, problems);
    for (const one of outline.destinations)
      this.destinations.declare(one.at, one.values.name, (name) => this.destination(name, one));
    this.sources = outline.sources?.flatMap((one) => problems.trying(one.at, () => this.source(one)) ?? []);
  }

  private source(outline: SourceOutline): BrokerSource | undefined {
    const { name, start } = outline.values;
    const { format, keyFormat } = this.formatsOf(outline);
    const common = {
      name,
      format,
      broker: this.brokers.find(textOf(outline, 'broker')),
      start: start === undefined || start === 'earliest' || start === 'latest' ? start : new Date(start),
    } as const;
    if (outline.kind === 'queue') {
      const { queue } = outline.values;
      return queue === undefined ? undefined : queueSource(queue, { ...common, bind: outline.bind as QueueBinding[] });
    }
    const { pattern, group, tombstones } = outline.values;
    const topics = pattern === undefined ? outline.topics : patternOf(pattern);
    // A value that could not be read has been reported.
    if (Array.isArray(topics) && topics.length === 0) return undefined;
    return topicSource(topics, { ...common, group, tombstones, keyFormat });
  }

  private destination(name: string, outline: DestinationOutline): Destination {
    const { name: _, key, routingKey, type, ...values } = outline.values;
    const described = this.keys.find(textOf(outline, 'schema'));
    const problem = key && described && pathProblem(key, described);
    if (problem) this.problems.add(outline.places.get('key')?.at ?? outline.at, problem);
    return destination(name, {
      ...values,
      ...this.formatsOf(outline),
      schema: described?.schema,
      broker: this.brokers.find(textOf(outline, 'broker')),
      key: key === undefined ? undefined : readerOf(key),
      routingKey: templateOf(routingKey, 'routingKey'),
      type: templateOf(type, 'type'),
    });
  }

  private formatsOf({ format, keyFormat }: FormatsOutline) {
    return { format: this.formats.build(format), keyFormat: this.formats.build(keyFormat) };
  }
}
