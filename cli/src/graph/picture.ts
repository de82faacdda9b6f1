import {
  allSteps,
  type Destination,
  deduplicates,
  destinationsOf,
  type Executor,
  type FlowDefinition,
  runningSourcesOf,
  type Stage,
} from '@vetro/core';

/** The destinations that a step itself publishes to, and none of its branches. */
export function ownOutputsOf(step: Executor): Destination[] {
  const inner = destinationsOf(Object.values(step.pattern?.branches ?? {}).flat());
  return destinationsOf([step]).filter((destination) => !inner.includes(destination));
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

/** What puts messages on the incoming queue. */
export function entrancesOf(flow: FlowDefinition): string[] {
  const { name, options } = flow;
  return [
    `POST /api/${name}`,
    ...(options.routes ?? []).map(({ method, path }) => `${method} ${path}`),
    ...runningSourcesOf(flow).map((source) => source.name),
  ];
}
