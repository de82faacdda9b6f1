import { readFile } from 'node:fs/promises';
import { type AnyFlow, type FlowProblem, flowProblems, isFlow } from '@vetro/core';
import { type Exports, exportedValues, importSource } from './import-source.js';
import { explain } from './key-hints.js';
import type { Reading } from './load.js';
import { located, type Position, positionAt } from './position.js';

/** The flows that a module offers. One that another is built on, or that the default export replaces, is left out. */
export function exportedFlows(exports: Exports): AnyFlow[] {
  const flows = [...new Set(exportedValues(exports).map(([, value]) => value))].filter(isFlow);
  const isBaseOf = ({ definition: base }: AnyFlow, { definition: other }: AnyFlow): boolean =>
    base.options === other.options &&
    base.stages.length < other.stages.length &&
    base.stages.every((stage, at) => stage === other.stages[at]);
  const main = isFlow(exports.default) ? exports.default : undefined;
  return flows.filter(
    (one) =>
      one === main || (one.definition.name !== main?.definition.name && !flows.some((other) => isBaseOf(one, other))),
  );
}

/** The line where the stage is declared, if its name is written out there. */
async function positionOf(
  { stage }: FlowProblem,
  flow: AnyFlow,
  files: readonly string[],
): Promise<Position | undefined> {
  if (!stage) return undefined;
  const call = (method: string, name: string): RegExp =>
    new RegExp(`\\b${method}\\(\\s*['"\`]${name.replaceAll('.', '\\.')}['"\`]`, 'g');
  const { name, stages } = flow.definition;
  const namesakesBefore = stages.slice(0, stages.indexOf(stage)).filter((one) => one.name === stage.name).length;
  for (const file of files) {
    const text = await readFile(file, 'utf8').catch(() => '');
    const from = text.search(call('flow', name));
    const found = [...text.matchAll(call('stage', stage.host))].filter(({ index }) => index > from)[namesakesBefore];
    if (found) return positionAt(file, text, found.index);
  }
  return undefined;
}

/** Reads the flows that a TypeScript or JavaScript file exports. */
export async function readSourceFlows(file: string, seen: Set<string>): Promise<Reading> {
  const flows = exportedFlows(await importSource(file, seen));
  const problems: string[] = [];
  if (flows.length === 0) problems.push(located({ file }, 'exports no flow. End it with `export default flow(...)`'));
  for (const flow of flows) {
    for (const problem of flowProblems(flow.definition)) {
      const position = await positionOf(problem, flow, [file, ...seen]);
      problems.push(located(position ?? { file }, explain(problem, flow.definition)));
    }
  }
  return { flows, problems };
}
