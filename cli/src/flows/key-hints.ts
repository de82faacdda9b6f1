import type { Executor, FlowDefinition, FlowProblem } from '@vetro/core';
import { closest } from './nearest.js';

/** A problem's message and, where a key is missing, what would give it. `others` are executors that the flow could use. */
export function explain(
  { message, step }: FlowProblem,
  flow: FlowDefinition,
  others: readonly Executor[] = [],
): string {
  const key = step?.needs?.find(({ name }) => message.includes(`needs the key '${name}'`))?.name;
  if (!step || key === undefined) return message;
  const steps = flow.stages.flatMap((stage) => stage.steps);
  const gives = (other: Executor): boolean => other !== step && (other.gives ?? []).some(({ name }) => name === key);
  const giver = steps.find(gives);
  if (giver && steps.indexOf(giver) > steps.indexOf(step)) return `${message}. Move it after ${giver.name}.`;
  if (giver || key === flow.options.input.name) return `${message}. List the key in \`afterwards\` to keep it.`;
  const absent = others.find(gives);
  if (absent) return `${message}. Add ${absent.name} before it.`;
  const given = [flow.options.input, ...steps.slice(0, steps.indexOf(step)).flatMap((one) => one.gives ?? [])];
  const match = closest(
    key,
    given.map(({ name }) => name),
  );
  return match === undefined ? message : `${message}. Did you mean '${match}'?`;
}
