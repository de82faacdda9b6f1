import {
  type FlowDefinition,
  type FlowOptions,
  flowProblems,
  type Key,
  runningSourcesOf,
  type Stage,
} from '@vetro/core';
import { orderPipeline } from '../../order-pipeline.js';
import { explain } from '../key-hints.js';
import type { Position } from '../position.js';
import { Endpoints } from './endpoints.js';
import { Names } from './names.js';
import type { Outline } from './outline.js';
import { orderStageOf, type Parts } from './parts.js';
import { pathProblem, readerOf } from './paths.js';
import { StageBuilder } from './stages.js';
import { StepBuilder } from './steps.js';
import type { Problems } from './tree.js';

const keysOf = (stages: readonly Stage[], side: 'needs' | 'gives'): Key[] =>
  stages.flatMap(({ steps }) => steps).flatMap((step) => step[side] ?? []);

/** Makes the flow that an outline describes. It gives nothing where too little of it is known. */
export function assemble(
  outline: Outline,
  parts: Parts,
  top: Position,
  problems: Problems,
  seen: Set<string>,
): FlowDefinition | undefined {
  const { values, places } = outline;
  const placeOf = (field: string): Position => places.get(field)?.at ?? top;
  const keys = new Names('key', parts.keys, problems);
  const named = (field: 'input' | 'output'): Key | undefined =>
    values[field] === undefined ? undefined : keys.find({ at: placeOf(field), text: values[field] });

  const { sources, destinations } = new Endpoints(outline.endpoints, parts, keys, problems, seen);
  const stepBuilder = new StepBuilder(parts, { keys, destinations }, problems);
  const builder = new StageBuilder(stepBuilder);
  const stages = builder.build(outline.stages);
  let later = builder.build(outline.afterwards?.stages ?? []);
  let keep: readonly Key[] = (outline.afterwards?.keep ?? []).flatMap((text) => keys.find(text) ?? []);
  const isOrders = !places.has('module') || stages.some(({ steps }) => steps.some(orderStageOf));
  const base = isOrders ? orderPipeline.definition : parts.base;
  const given = keysOf(stages, 'gives');
  const input =
    named('input') ??
    base?.options.input ??
    keysOf(stages, 'needs').find(({ name }) => !given.some((key) => key.name === name)) ??
    keysOf(stages, 'needs')[0];
  const output = named('output');
  if (stages.length === 0) return undefined;
  if (!input) return problems.add(top, "A flow needs 'input', the key that an incoming body is stored under");

  const has = ({ name }: Key): boolean => [input, ...given].some((key) => key.name === name);
  const lack = (field: string, key: Key): void =>
    void (
      stepBuilder.hasGaps || problems.add(placeOf(field), `'${field}' names the key '${key.name}', which no step gives`)
    );
  if (output && !has(output)) lack('output', output);
  for (const key of keep) if (!has(key)) lack('afterwards', key);
  if (!outline.afterwards && base?.afterwards?.keep.every(has)) {
    const inherited = base.stages.slice(base.afterwards.from);
    const listed = stages.flatMap(({ steps }) => steps);
    if (!inherited.some(({ steps }) => steps.some((step) => listed.includes(step)))) {
      later = inherited;
      keep = base.afterwards.keep;
    }
  }
  for (const field of ['messageId', 'partitionBy'] as const) {
    const problem = values[field] && pathProblem(values[field], input);
    if (problem) problems.add(placeOf(field), problem);
  }

  const { output: usual, ...inheritedOptions } = base?.options ?? {};
  const answer = output ?? (usual && has(usual) ? usual : undefined);
  const options: FlowOptions = {
    ...inheritedOptions,
    input,
    ...(answer && { output: answer }),
    ...(values.messageId && { id: readerOf(values.messageId) }),
    ...(values.partitionBy && { partitionBy: readerOf(values.partitionBy) }),
    ...(sources && { sources: [...(base ? runningSourcesOf(base) : []), ...sources] }),
    ...(values.version && { version: values.version }),
    ...(values.ordered !== undefined && { ordered: values.ordered }),
    ...(values.removedStages && { removedStages: values.removedStages.split(',').map((name) => name.trim()) }),
  };
  const flow: FlowDefinition = {
    name: isOrders ? orderPipeline.definition.name : (values.id ?? 'unnamed'),
    options,
    stages: [...stages, ...later],
    ...(later.length > 0 && { afterwards: { from: stages.length, keep } }),
  };
  for (const problem of flowProblems(flow)) {
    const text = explain(problem, flow, parts.allExecutors);
    const mayComeOfGap = stepBuilder.hasGaps && text.includes('needs the key') && !text.includes('Move it after');
    if (!mayComeOfGap) problems.add(builder.placeOf(problem.stage, problem.step) ?? top, text);
  }
  return flow;
}
