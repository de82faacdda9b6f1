import type { StageOptions } from '@vetro/core';
import type { Environment } from '@vetro/runtime';
import type { output, ZodType } from 'zod';
import { closest, nearest } from '../nearest.js';
import type { Position } from '../position.js';
import { fill } from './placeholders.js';
import { FLOW_FIELDS, RETRY_FIELDS, STAGE_FIELDS } from './shape.js';
import type { Field, Node, Problems, Text } from './tree.js';

type Shape = Readonly<Record<string, ZodType>>;
type Values<Of extends Shape> = { [Name in keyof Of]?: output<Of[Name]> };

export interface StageOutline {
  readonly at: Position;
  /** Unset for a step that stands alone. */
  readonly name: string | undefined;
  readonly options: StageOptions;
  readonly steps: readonly Text[];
}

/** All that a file says and that is well formed, before any name in it is looked up. */
export interface Outline {
  readonly values: Values<typeof FLOW_FIELDS>;
  /** The fields that are there, also those whose value is wrong. */
  readonly places: ReadonlyMap<string, Field>;
  readonly stages: readonly StageOutline[];
  readonly afterwards: { readonly keep: readonly Text[]; readonly stages: readonly StageOutline[] } | undefined;
}

const NUMBER = /^-?\d+(\.\d+)?$/;

export class OutlineReader {
  constructor(
    private readonly env: Environment,
    private readonly problems: Problems,
  ) {}

  read(root: Node): Outline | undefined {
    if (!('fields' in root)) return this.problems.add(root.at, "A flow file needs the fields 'id' and 'steps'");
    const { values, places } = this.fields(root, 'A flow', FLOW_FIELDS, ['steps', 'afterwards', '$schema']);
    if (!places.has('id')) this.problems.add(root.at, "A flow needs an 'id'");
    const stages = this.items(root.at, 'A flow', places.get('steps')).map((item) => this.stage(item));
    return { values, places, stages, afterwards: this.afterwards(places.get('afterwards')?.value) };
  }

  private afterwards(node: Node | undefined): Outline['afterwards'] {
    if (!node) return undefined;
    if ('text' in node && ['', 'none'].includes(fill(node, this.env, this.problems) ?? ''))
      return { keep: [], stages: [] };
    const { places } = this.fields(node, "'afterwards'", {}, ['keep', 'steps']);
    const kept = places.get('keep')?.value;
    if (!kept) this.problems.add(node.at, "'afterwards' needs 'keep', the keys that its stages get");
    const keep = (kept && 'items' in kept ? kept.items : kept ? [kept] : [])
      .flatMap((item) => this.text(item, 'A key') ?? [])
      .flatMap(({ at, text }) => text.split(',').map((name) => ({ at, text: name.trim() })));
    return { keep, stages: this.items(node.at, "'afterwards'", places.get('steps')).map((item) => this.stage(item)) };
  }

  private stage(node: Node): StageOutline {
    const { at } = node;
    if (!('fields' in node) || node.fields.some(({ name }) => name === 'className'))
      return { at, name: undefined, options: {}, steps: this.step(node) };
    const { values, places } = this.fields(node, 'A stage', STAGE_FIELDS, ['retry', 'steps']);
    if (!places.has('stage')) this.problems.add(at, 'A stage needs a name: `stage: name`, or <stage name="...">');
    const { stage: name, ...options } = values;
    const retry = places.get('retry')?.value;
    return {
      at,
      name,
      options: { ...options, ...(retry && { retry: this.fields(retry, "'retry'", RETRY_FIELDS).values }) },
      steps: this.items(at, 'A stage', places.get('steps')).flatMap((item) => this.step(item)),
    };
  }

  private step(node: Node): Text[] {
    const isLong = 'fields' in node && node.fields.some(({ name }) => name === 'className');
    const named = isLong ? this.fields(node, 'A step', {}, ['className']).places.get('className')?.value : node;
    const step = this.text(named ?? node, "A stage's step");
    if (step?.text === '') this.problems.add(node.at, "A step needs an executor's name");
    // One with no name keeps its place, so that the steps after it are not blamed for its keys.
    return [step ?? { at: node.at, text: '' }];
  }

  private items(at: Position, owner: string, field: Field | undefined): readonly Node[] {
    const items = field && 'items' in field.value ? field.value.items : [];
    if (items.length === 0) this.problems.add(field?.at ?? at, `${owner} needs 'steps', a list of at least one`);
    return items;
  }

  private text(node: Node, what: string): Text | undefined {
    if (!('text' in node)) return this.problems.add(node.at, `${what} must be a single value`);
    const text = fill(node, this.env, this.problems);
    return text === undefined ? undefined : { at: node.at, text };
  }

  /** Reads the fields of `shape`, and leaves the `others` to the caller. */
  private fields<Of extends Shape>(node: Node, owner: string, shape: Of, others: readonly string[] = []) {
    const known = [...Object.keys(shape), ...others];
    const values: Record<string, unknown> = {};
    const places = new Map<string, Field>();
    if (!('fields' in node)) this.problems.add(node.at, `${owner} takes the fields ${known.join(', ')}`);
    for (const field of 'fields' in node ? node.fields : []) {
      const { at, name } = field;
      if (!known.includes(name)) {
        this.problems.add(at, `${owner} has no field '${name}'.${nearest(name, known)}`);
        const meant = closest(name, known);
        if (meant && !places.has(meant)) places.set(meant, field);
        continue;
      }
      if (places.get(name)?.name === name) this.problems.add(at, `'${name}' is given twice`);
      places.set(name, field);
      const schema = shape[name];
      if (schema) this.value(field, schema, values);
    }
    return { values: values as Values<Of>, places };
  }

  private value({ at, name, value }: Field, schema: ZodType, into: Record<string, unknown>): void {
    const text = this.text(value, `'${name}'`)?.text;
    if (text === undefined) return;
    let typed: unknown = text;
    if (schema.def.type === 'number' && NUMBER.test(text)) typed = Number(text);
    if (schema.def.type === 'boolean' && /^(true|false)$/i.test(text)) typed = text.toLowerCase() === 'true';
    const parsed = schema.safeParse(typed);
    // What was written, not what a variable made of it, which may be secret.
    const found = JSON.stringify((value as Text).text.trim());
    if (parsed.success) into[name] = parsed.data;
    else this.problems.add(at, `'${name}' ${parsed.error.issues[0]?.message}; found ${found}`);
  }
}
