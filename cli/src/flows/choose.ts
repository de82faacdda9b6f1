import { type FlowDefinition, UsageError } from '@vetro/core';
import type { FlowChoice } from '../options.js';
import { readFlows } from './load.js';
import { nearest } from './nearest.js';

const namesOf = (flows: readonly FlowDefinition[]): string[] => flows.map(({ name }) => name);

/** The flows of the files given, or only the one named, with all that is wrong with the files or the name. */
export async function readChosen({ flow: files = [], flowName }: FlowChoice, seen?: Set<string>) {
  const { flows: found, problems } = await readFlows(files, seen);
  const all = found.map(({ definition }) => definition);
  const flows = all.filter(({ name }) => name === (flowName ?? name));
  if (problems.length === 0 && flows.length === 0)
    problems.push(`--flow-name: there is no flow '${flowName}'.${nearest(flowName ?? '', namesOf(all))}`);
  return { flows, problems };
}

/** The same flows, or one `UsageError` with every problem. */
export async function chosenFlows(choice: FlowChoice): Promise<FlowDefinition[]> {
  const { flows, problems } = await readChosen(choice);
  if (problems.length > 0) throw new UsageError(problems);
  return flows;
}

/** For what works on one flow at a time. */
export function onlyFlow(flows: readonly FlowDefinition[]): FlowDefinition {
  const [flow, ...others] = flows;
  if (flow && others.length === 0) return flow;
  throw new UsageError(`--flow-name: say which flow is meant: ${namesOf(flows).join(', ')}`);
}
