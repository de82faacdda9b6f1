import type { DispatchBy } from 'vetro';
import type { Position } from '../position.js';
import { type Entry, FieldReader } from './field-reader.js';
import { BRANCH_FIELDS, BY_FIELDS, BY_NAME, DISPATCH_FIELDS, PUBLISH_FIELDS } from './shape.js';
import type { Field, Node, Text } from './tree.js';

export interface PublishOutline extends Entry<typeof PUBLISH_FIELDS> {
  readonly to: readonly Text[];
}

export interface BranchOutline extends Entry<typeof BRANCH_FIELDS> {
  readonly types: readonly Text[];
  readonly steps: readonly StepOutline[];
}

export interface DispatchOutline extends Entry<typeof DISPATCH_FIELDS> {
  readonly by: DispatchBy | undefined;
  readonly branches: readonly BranchOutline[];
  readonly otherwise: readonly StepOutline[] | undefined;
}

/** Text is an executor's name. */
export type StepOutline = Text | PublishOutline | DispatchOutline;

/** Reads one step of a file, with the steps inside it. */
export class StepReader extends FieldReader {
  /** False for a stage. */
  isStep(node: Node): boolean {
    return !('fields' in node) || ['className', 'publish', 'dispatch'].some((name) => this.has(node, name));
  }

  read(node: Node): StepOutline {
    if (this.has(node, 'publish')) return this.publish(node);
    if (this.has(node, 'dispatch')) return this.dispatch(node);
    const isLong = this.has(node, 'className');
    const named = isLong ? this.fields(node, 'A step', {}, ['className']).places.get('className')?.value : node;
    const step = this.text(named ?? node, "A stage's step");
    if (step?.text === '') this.problems.add(node.at, "A step needs an executor's name");
    // One with no name keeps its place, so that the steps after it are not blamed for its keys.
    return step ?? { at: node.at, text: '' };
  }

  private publish(node: Node): PublishOutline {
    const entry = this.fields(node, "'publish'", PUBLISH_FIELDS, ['to']);
    if (!entry.places.has('to')) this.problems.add(node.at, "'publish' needs 'to', the name of a destination");
    return { ...entry, to: this.someNames(entry.places.get('to'), 'A destination') };
  }

  private dispatch(node: Node): DispatchOutline {
    const entry = this.fields(node, "'dispatch'", DISPATCH_FIELDS, ['by', 'branches', 'otherwise']);
    const { at, places } = entry;
    if (!places.has('from')) this.problems.add(at, "'dispatch' needs 'from', the key that holds the message");
    const branches = this.list(places.get('branches')).map((item) => this.branch(item));
    if (branches.length === 0) this.problems.add(at, "'dispatch' needs 'branches', a list of at least one");
    const otherwise = places.get('otherwise');
    return { ...entry, by: this.by(at, places.get('by')), branches, otherwise: otherwise && this.steps(otherwise) };
  }

  private by(at: Position, field: Field | undefined): DispatchBy | undefined {
    if (!field) return undefined;
    if ('text' in field.value) return this.fields({ at, fields: [field] }, "'by'", { by: BY_NAME }).values.by;
    const { values, places } = this.fields(field.value, "'by'", BY_FIELDS);
    if (places.size !== 1) return this.problems.add(field.at, "'by' takes either 'header' or 'field'");
    return values.header ? { header: values.header } : values.field ? { field: values.field } : undefined;
  }

  private branch(node: Node): BranchOutline {
    const entry = this.fields(node, 'A branch', BRANCH_FIELDS, ['type', 'steps']);
    const { at, places } = entry;
    if (!places.has('type') && !places.has('pattern')) this.problems.add(at, "A branch needs a 'type' or a 'pattern'");
    if (!places.has('key')) this.problems.add(at, "A branch needs 'key', whose schema checks its messages");
    return { ...entry, types: this.someNames(places.get('type'), 'A type'), steps: this.steps(places.get('steps')) };
  }

  private steps(field: Field | undefined): StepOutline[] {
    return this.list(field).map((item) => this.read(item));
  }
}
