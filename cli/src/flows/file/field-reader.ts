import type { Environment } from '@vetro/runtime';
import type { output, ZodType } from 'zod';
import { closest, nearest } from '../nearest.js';
import type { Position } from '../position.js';
import { fill } from './placeholders.js';
import type { Field, Node, Problems, Text } from './tree.js';

type Shape = Readonly<Record<string, ZodType>>;

/** Something that a file describes by fields. */
export interface Entry<Of extends Shape> {
  readonly at: Position;
  readonly values: { [Name in keyof Of]?: output<Of[Name]> };
  /** The fields that are there, also those whose value is wrong. */
  readonly places: ReadonlyMap<string, Field>;
}

/** A field's text with its place, for looking up what it names. */
export function textOf<Name extends string>(
  { at, values, places }: Pick<Entry<Shape>, 'at' | 'places'> & { readonly values: Partial<Record<Name, string>> },
  field: Name,
): Text | undefined {
  const text = values[field];
  return text === undefined ? undefined : { at: places.get(field)?.at ?? at, text };
}

const NUMBER = /^-?\d+(\.\d+)?$/;

/** Reads values out of a file's tree, fills their placeholders, and reports those of the wrong shape. */
export abstract class FieldReader {
  constructor(
    protected readonly env: Environment,
    protected readonly problems: Problems,
  ) {}

  protected has(node: Node, field: string): boolean {
    return 'fields' in node && node.fields.some(({ name }) => name === field);
  }

  /** A list that may be empty or left out. */
  protected list(field: Field | undefined): readonly Node[] {
    if (field && 'items' in field.value) return field.value.items;
    if (field) this.problems.add(field.at, `'${field.name}' must be a list`);
    return [];
  }

  /** A list of names, or one value with commas between them. */
  protected names(node: Node | undefined, what: string): Text[] {
    return (node && 'items' in node ? node.items : node ? [node] : [])
      .flatMap((item) => this.text(item, what) ?? [])
      .flatMap(({ at, text }) => text.split(',').map((name) => ({ at, text: name.trim() })));
  }

  /** The same for a field that, if it is there, must name something. */
  protected someNames(field: Field | undefined, what: string): Text[] {
    if (field && 'items' in field.value && field.value.items.length === 0)
      this.problems.add(field.at, `'${field.name}' must not be an empty list`);
    return this.names(field?.value, what);
  }

  protected text(node: Node, what: string): Text | undefined {
    if (!('text' in node)) return this.problems.add(node.at, `${what} must be a single value`);
    const text = fill(node, this.env, this.problems);
    return text === undefined ? undefined : { at: node.at, text };
  }

  /** Reads the fields of `shape`, and leaves the `others` to the caller. */
  protected fields<Of extends Shape>(node: Node, owner: string, shape: Of, others: readonly string[] = []): Entry<Of> {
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
    return { at: node.at, values: values as Entry<Of>['values'], places };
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
