import { brokerSourcesOf, type Executor, type FlowDefinition, queueNames } from '@vetro/core';
import { destinationLabel, sourceLabel } from '@vetro/runtime';
import { safeLine } from '../terminal.js';
import { entrancesOf, keyNames, ownOutputsOf, stageTitle } from './picture.js';

/** A flow from top to bottom, for a terminal. */
export function drawText(flow: FlowDefinition, prefix: string): string {
  const queues = queueNames(prefix + flow.name);
  const indented = (lines: string[]): string[] => lines.map((line) => `  ${line}`);

  function stepLines(step: Executor): string[] {
    const needs = keyNames(step.needs);
    const gives = keyNames(step.gives);
    const keys = [needs && `needs ${needs}`, gives && `gives ${gives}`].filter(Boolean).join('; ');
    const branches = Object.entries(step.pattern?.branches ?? {});
    return [
      keys ? `${step.name}: ${keys}` : step.name,
      ...indented(branches.flatMap(([label, steps]) => [`◇ ${label}`, ...indented(steps.flatMap(stepLines))])),
      ...indented([...new Set(ownOutputsOf(step).map((to) => `──▶ ${destinationLabel(to, prefix, flow.name)}`))]),
    ];
  }

  const stages = flow.stages.flatMap((stage, at) => {
    const isLast = at === flow.stages.length - 1;
    return [
      '│',
      `${isLast ? '└' : '├'}─ ${stageTitle(stage, flow)}`,
      ...stage.steps.flatMap(stepLines).map((line) => `${isLast ? ' ' : '│'}    ${line}`),
    ];
  });
  return [
    ...brokerSourcesOf(flow).map(sourceLabel),
    `${[queues.incoming, ...entrancesOf(flow)].join(', ')}: gives ${flow.options.input.name}`,
    ...stages,
    '',
    `Failures at any stage ──▶ ${queues.rejected}, ${queues.dead}`,
    'Any stage also deduplicates the messages for which an executor calls sql or write.',
  ]
    .map(safeLine)
    .join('\n');
}
