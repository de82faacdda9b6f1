import type { StageOptions } from '@vetro/core';
import type { Position } from '../position.js';
import { ENDPOINT_LISTS, EndpointReader, type EndpointsOutline } from './endpoint-outline.js';
import { type Entry, FieldReader } from './field-reader.js';
import { fill } from './placeholders.js';
import { FLOW_FIELDS, RETRY_FIELDS, STAGE_FIELDS } from './shape.js';
import { type StepOutline, StepReader } from './step-outline.js';
import type { Field, Node, Text } from './tree.js';

export interface StageOutline {
  readonly at: Position;
  /** Unset for a step that stands alone. */
  readonly name: string | undefined;
  readonly options: StageOptions;
  readonly steps: readonly StepOutline[];
}

/** All that a file says and that is well formed, before any name in it is looked up. */
export interface Outline extends Entry<typeof FLOW_FIELDS> {
  readonly endpoints: EndpointsOutline;
  readonly stages: readonly StageOutline[];
  readonly afterwards: { readonly keep: readonly Text[]; readonly stages: readonly StageOutline[] } | undefined;
}

export class OutlineReader extends FieldReader {
  private readonly steps = new StepReader(this.env, this.problems);

  read(root: Node): Outline | undefined {
    if (!('fields' in root)) return this.problems.add(root.at, "A flow file needs the fields 'id' and 'steps'");
    const entry = this.fields(root, 'A flow', FLOW_FIELDS, ['steps', 'afterwards', '$schema', ...ENDPOINT_LISTS]);
    const { places } = entry;
    if (!places.has('id')) this.problems.add(root.at, "A flow needs an 'id'");
    const stages = this.items(root.at, 'A flow', places.get('steps')).map((item) => this.stage(item));
    const endpoints = new EndpointReader(this.env, this.problems).read(places);
    return { ...entry, endpoints, stages, afterwards: this.afterwards(places.get('afterwards')?.value) };
  }

  private afterwards(node: Node | undefined): Outline['afterwards'] {
    if (!node) return undefined;
    if ('text' in node && ['', 'none'].includes(fill(node, this.env, this.problems) ?? ''))
      return { keep: [], stages: [] };
    const { places } = this.fields(node, "'afterwards'", {}, ['keep', 'steps']);
    const kept = places.get('keep')?.value;
    if (!kept) this.problems.add(node.at, "'afterwards' needs 'keep', the keys that its stages get");
    const keep = this.names(kept, 'A key');
    return { keep, stages: this.items(node.at, "'afterwards'", places.get('steps')).map((item) => this.stage(item)) };
  }

  private stage(node: Node): StageOutline {
    const { at } = node;
    if (this.steps.isStep(node)) return { at, name: undefined, options: {}, steps: [this.steps.read(node)] };
    const { values, places } = this.fields(node, 'A stage', STAGE_FIELDS, ['retry', 'steps']);
    if (!places.has('stage')) this.problems.add(at, 'A stage needs a name: `stage: name`, or <stage name="...">');
    const { stage: name, ...options } = values;
    const retry = places.get('retry')?.value;
    return {
      at,
      name,
      options: { ...options, ...(retry && { retry: this.fields(retry, "'retry'", RETRY_FIELDS).values }) },
      steps: this.items(at, 'A stage', places.get('steps')).map((item) => this.steps.read(item)),
    };
  }

  private items(at: Position, owner: string, field: Field | undefined): readonly Node[] {
    const items = field && 'items' in field.value ? field.value.items : [];
    if (items.length === 0) this.problems.add(field?.at ?? at, `${owner} needs 'steps', a list of at least one`);
    return items;
  }
}
