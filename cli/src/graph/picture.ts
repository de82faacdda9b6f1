import {
  allSteps,
  type Destination,
  deduplicates,
  type Executor,
  type FlowDefinition,
  queueOf,
  type Stage,
} from '@vetro/core';

/** The distinct queues that these steps, and the steps inside them, may publish to. */
export function outputsOf(steps: readonly Executor[], flow: FlowDefinition, prefix: string): Map<string, Destination> {
  const destinations = allSteps(steps).flatMap((step) => step.publishes ?? []);
  return new Map(destinations.map((destination) => [queueOf(destination, prefix, flow.name), destination]));
}

/** The queues that a step itself publishes to, and none of its branches. */
export function ownOutputsOf(step: Executor, flow: FlowDefinition, prefix: string): string[] {
  const inner = outputsOf(Object.values(step.pattern?.branches ?? {}).flat(), flow, prefix);
  return [...outputsOf([step], flow, prefix).keys()].filter((queue) => !inner.has(queue));
}

/** A stage's name with what sets it apart. */
export function stageTitle(stage: Stage, flow: FlowDefinition): string {
  const { concurrency, ratePerSecond, timeoutMs, retry, isolation, transactions, priority } = stage.options;
  const notes = [
    flow.afterwards && flow.stages.indexOf(stage) >= flow.afterwards.from && 'after the answer',
    allSteps(stage.steps).some((step) => step.once) && 'once',
    deduplicates(flow, stage) && 'deduplicates',
    concurrency && `${concurrency} at a time`,
    ratePerSecond && `${ratePerSecond} a second`,
    timeoutMs && `within ${timeoutMs} ms`,
    retry?.attempts && `${retry.attempts} attempts`,
    isolation,
    transactions && `transactions: ${transactions}`,
    priority && 'with priority',
  ].filter(Boolean);
  return notes.length > 0 ? `${stage.name} (${notes.join(', ')})` : stage.name;
}

export const keyNames = (keys: Executor['needs']): string => (keys ?? []).map(({ name }) => name).join(', ');

/** Where messages come from, beside the incoming queue. */
export function entrancesOf({ name, options }: FlowDefinition): string[] {
  return [
    `POST /api/${name}`,
    ...(options.routes ?? []).map(({ method, path }) => `${method} ${path}`),
    ...(options.sources ?? []).map((source) => source.name),
  ];
}
