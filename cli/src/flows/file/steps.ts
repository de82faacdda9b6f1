import type { Destination, Executor, Key } from '@vetro/core';
import { dispatch, type OnType, onType, otherwise, publish } from 'vetro';
import { closest, nearest } from '../nearest.js';
import { textOf } from './field-reader.js';
import type { Names } from './names.js';
import { lastPart, type Parts } from './parts.js';
import { pathProblem, patternOf } from './paths.js';
import type { BranchOutline, DispatchOutline, PublishOutline, StepOutline } from './step-outline.js';
import type { Problems, Text } from './tree.js';

/** Looks up a file's executors, and makes the steps that it declares itself. */
export class StepBuilder {
  /** Whether a step is unknown, with nothing like it. What it would have given is then anyone's guess. */
  hasGaps = false;

  constructor(
    private readonly parts: Parts,
    private readonly named: { readonly keys: Names<Key>; readonly destinations: Names<Destination> },
    private readonly problems: Problems,
  ) {}

  /** It gives no step where a problem has been reported. */
  build(outline: StepOutline): Executor[] {
    if ('text' in outline) return this.find(outline);
    const step = this.problems.trying(outline.at, () =>
      'to' in outline ? this.publish(outline) : this.dispatch(outline),
    );
    this.hasGaps ||= !step && !('to' in outline);
    return step ? [step] : [];
  }

  private publish(outline: PublishOutline): Executor | undefined {
    const key = this.named.keys.find(textOf(outline, 'publish'));
    const targets = outline.to.flatMap((name) => this.named.destinations.find(name) ?? []);
    return key && targets.length > 0 ? publish(key, targets) : undefined;
  }

  private dispatch(outline: DispatchOutline): Executor | undefined {
    const { by, values } = outline;
    const from = this.named.keys.find(textOf(outline, 'from'));
    const typed = outline.branches.flatMap((one) => this.problems.trying(one.at, () => this.branch(one)) ?? []);
    const rest = outline.otherwise ? [otherwise(...this.all(outline.otherwise))] : [];
    const problem = from && typeof by === 'object' && 'field' in by && pathProblem(by.field, from);
    if (problem) this.problems.add(outline.places.get('by')?.at ?? outline.at, problem);
    if (!from || !values.dispatch || typed.length === 0) return undefined;
    return dispatch(values.dispatch, { from, by, unknown: values.unknown }, ...([...typed, ...rest] as [OnType]));
  }

  private branch(outline: BranchOutline): OnType | undefined {
    const { pattern } = outline.values;
    const key = this.named.keys.find(textOf(outline, 'key'));
    const steps = this.all(outline.steps);
    const types = [...outline.types.map(({ text }) => text), ...(pattern ? [patternOf(pattern)] : [])];
    return key && types.length > 0 ? onType(types, key, ...steps) : undefined;
  }

  private all(outlines: readonly StepOutline[]): Executor[] {
    return outlines.flatMap((outline) => this.build(outline));
  }

  /** A mistyped name counts as its nearest match, so that one mistake makes one problem. */
  private find({ at, text }: Text): Executor[] {
    const { parts, problems } = this;
    const found = parts.executorsNamed(text);
    if (found.length > 1)
      problems.add(at, `${found.length} executors are named '${text}'; use the name it is exported by`);
    if (found.length > 0) return found.slice(0, 1);
    const name = lastPart(text);
    if (text) problems.add(at, `There is no executor '${name}'.${nearest(name, parts.executorNames)}`);
    const meant = closest(name, parts.executorNames);
    this.hasGaps ||= meant === undefined;
    return meant === undefined ? [] : parts.executorsNamed(meant).slice(0, 1);
  }
}
