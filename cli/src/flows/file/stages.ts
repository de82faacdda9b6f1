import { cutStage, type Executor, type Stage } from '@vetro/core';
import type { Position } from '../position.js';
import type { StageOutline } from './outline.js';
import { orderStageOf } from './parts.js';
import type { StepBuilder } from './steps.js';

/** Makes a file's stages, and remembers where each stage and step was written. */
export class StageBuilder {
  private readonly places = new Map<Stage, { at: Position; steps: Map<Executor, Position> }>();
  private readonly taken = new Set<string>();

  constructor(private readonly steps: StepBuilder) {}

  build(outlines: readonly StageOutline[]): Stage[] {
    for (const { name } of outlines) if (name) this.taken.add(name);
    return outlines.flatMap(({ at, name, options, steps: written }) => {
      const found = written.flatMap((one) => this.steps.build(one).map((step) => [step, one.at] as const));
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
