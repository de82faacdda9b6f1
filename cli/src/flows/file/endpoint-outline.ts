import type { Position } from '../position.js';
import {
  BINDING_FIELDS,
  BROKER_FIELDS,
  DESTINATION_FIELDS,
  FORMAT_FIELDS,
  QUEUE_SOURCE_FIELDS,
  REFERENCE_FIELDS,
  REGISTRY_FIELDS,
  TOPIC_SOURCE_FIELDS,
} from './endpoint-shape.js';
import { type Entry, FieldReader } from './field-reader.js';
import type { Field, Node } from './tree.js';

export interface FormatOutline extends Entry<typeof FORMAT_FIELDS> {
  /** The format of a CloudEvent's data. */
  readonly data?: FormatOutline | undefined;
  readonly references?: readonly Entry<typeof REFERENCE_FIELDS>['values'][] | undefined;
}

export interface FormatsOutline {
  readonly format: FormatOutline | undefined;
  readonly keyFormat: FormatOutline | undefined;
}

export type BindingOutline = Entry<typeof BINDING_FIELDS>['values'] & { headers?: Record<string, string> };

export type SourceOutline = FormatsOutline &
  (
    | (Entry<typeof TOPIC_SOURCE_FIELDS> & { readonly kind: 'topic'; readonly topics: readonly string[] })
    | (Entry<typeof QUEUE_SOURCE_FIELDS> & { readonly kind: 'queue'; readonly bind: BindingOutline[] | undefined })
  );

export type DestinationOutline = FormatsOutline & Entry<typeof DESTINATION_FIELDS>;

export interface EndpointsOutline {
  readonly brokers: readonly Entry<typeof BROKER_FIELDS>[];
  readonly registries: readonly Entry<typeof REGISTRY_FIELDS>[];
  /** Unset where the file leaves them to the module's flow. */
  readonly sources: readonly SourceOutline[] | undefined;
  readonly destinations: readonly DestinationOutline[];
}

export const ENDPOINT_LISTS = ['brokers', 'registries', 'sources', 'destinations'];
const FORMATS = ['format', 'keyFormat'];

/** Reads what a file says of brokers, registries, sources and destinations. */
export class EndpointReader extends FieldReader {
  read(places: ReadonlyMap<string, Field>): EndpointsOutline {
    const servers = <Of extends typeof BROKER_FIELDS>(list: string, owner: string, shape: Of) =>
      this.list(places.get(list)).map((node) => this.named(this.fields(node, owner, shape), owner));
    const sources = places.get('sources');
    return {
      brokers: servers('brokers', 'A broker', BROKER_FIELDS),
      registries: servers('registries', 'A registry', REGISTRY_FIELDS),
      sources: sources && this.list(sources).flatMap((node) => this.source(node) ?? []),
      destinations: this.list(places.get('destinations')).map((node) => {
        const entry = this.named(this.fields(node, 'A destination', DESTINATION_FIELDS, FORMATS), 'A destination');
        return { ...entry, ...this.formats(entry.places) };
      }),
    };
  }

  private named<One extends { at: Position; places: ReadonlyMap<string, Field> }>(entry: One, owner: string): One {
    if (!entry.places.has('name')) this.problems.add(entry.at, `${owner} needs a 'name'`);
    return entry;
  }

  private source(node: Node): SourceOutline | undefined {
    const given = ['topic', 'pattern', 'queue'].filter((name) => this.has(node, name));
    if (given.length !== 1) return this.problems.add(node.at, "A source needs one of 'topic', 'pattern' and 'queue'");
    if (given[0] === 'queue') {
      const entry = this.fields(node, 'A queue source', QUEUE_SOURCE_FIELDS, ['format', 'bind']);
      const bindings = entry.places.get('bind');
      const bind = bindings && this.list(bindings).flatMap((item) => this.binding(item) ?? []);
      return { ...entry, ...this.formats(entry.places), kind: 'queue', bind };
    }
    const entry = this.fields(node, 'A topic source', TOPIC_SOURCE_FIELDS, ['topic', ...FORMATS]);
    const topics = this.someNames(entry.places.get('topic'), 'A topic').map(({ text }) => text);
    return { ...entry, ...this.formats(entry.places), kind: 'topic', topics };
  }

  private binding(node: Node): BindingOutline | undefined {
    const { values, places } = this.fields(node, 'A binding', BINDING_FIELDS, ['headers']);
    if (!places.has('exchange')) this.problems.add(node.at, "A binding needs an 'exchange'");
    if (values.exchange === undefined) return undefined;
    const headers = places.get('headers')?.value;
    if (!headers) return values;
    if (!('fields' in headers)) return this.problems.add(headers.at, "'headers' takes names with their values");
    const pairs = headers.fields.map(({ name, value }) => [name, this.text(value, `'${name}'`)?.text ?? '']);
    return { ...values, headers: Object.fromEntries(pairs) };
  }

  private formats(places: ReadonlyMap<string, Field>): FormatsOutline {
    return { format: this.format(places.get('format')), keyFormat: this.format(places.get('keyFormat')) };
  }

  /** A name alone is short for a format with no options. */
  private format(field: Field | undefined): FormatOutline | undefined {
    if (!field) return undefined;
    const { at, value } = field;
    const node = 'text' in value ? { at, fields: [{ at, name: 'name', value }] } : value;
    const entry = this.named(this.fields(node, 'A format', FORMAT_FIELDS, ['data', 'references']), 'A format');
    const listed = entry.places.get('references');
    const references =
      listed && this.list(listed).map((item) => this.fields(item, 'A reference', REFERENCE_FIELDS).values);
    return { ...entry, references, data: this.format(entry.places.get('data')) };
  }
}
