import { cutStage, type Executor, type Stage } from '@vetro/core';
import { closest, nearest } from '../nearest.js';
import type { Position } from '../position.js';
import type { StageOutline } from './outline.js';
import { lastPart, orderStageOf, type Parts } from './parts.js';
import type { Problems, Text } from './tree.js';

/** Looks up a file's steps, and remembers where each stage and step was written. */
export class StageBuilder {
  /** Whether a step is unknown, with nothing like it. What it would have given is then anyone's guess. */
  hasGaps = false;
  private readonly places = new Map<Stage, { at: Position; steps: Map<Executor, Position> }>();
  private readonly taken = new Set<string>();

  constructor(
    private readonly parts: Parts,
    private readonly problems: Problems,
  ) {}

  build(outlines: readonly StageOutline[]): Stage[] {
    for (const { name } of outlines) if (name) this.taken.add(name);
    return outlines.flatMap(({ at, name, options, steps: written }) => {
      const found = written.flatMap((text) => this.find(text).map((step) => [step, text.at] as const));
      const steps = found.map(([step]) => step);
      if (!steps[0]) return [];
      const usual = orderStageOf(steps[0]);
      const stages = cutStage(name ?? this.freeName(usual?.host ?? steps[0].name), steps, {
        ...usual?.options,
        ...options,
      });
      for (const stage of stages) this.places.set(stage, { at, steps: new Map(found.toReversed()) });
      return stages;
    });
  }

  placeOf(stage: Stage | undefined, step: Executor | undefined): Position | undefined {
    const place = stage && this.places.get(stage);
    return (step && place?.steps.get(step)) ?? place?.at;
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

  private freeName(wish: string): string {
    const base =
      wish
        .replace(/[^\w-]+/g, '-')
        .replace(/^[_-]+|-+$/g, '')
        .slice(0, 90) || 'step';
    let name = base;
    for (let count = 2; this.taken.has(name); count++) name = `${base}-${count}`;
    this.taken.add(name);
    return name;
  }
}
