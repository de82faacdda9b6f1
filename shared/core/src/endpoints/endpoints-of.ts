import type { Dependency } from '../dependency.js';
import type { Destination } from '../flow/destination.js';
import { allSteps, type Executor } from '../flow/executor.js';
import type { FlowDefinition } from '../flow/flow.js';
import type { Source } from '../flow/source.js';
import type { Broker } from './broker.js';
import type { Format } from './format.js';
import { type BrokerSource, isBrokerSource } from './sources.js';

export function brokerSourcesOf({ options }: FlowDefinition): BrokerSource[] {
  return (options.sources ?? []).filter(isBrokerSource);
}

/** The sources that run code of their own, such as timers and folders. */
export function runningSourcesOf({ options }: FlowDefinition): Source[] {
  return (options.sources ?? []).filter((source): source is Source => !isBrokerSource(source));
}

export function destinationsOf(steps: readonly Executor[]): Destination[] {
  return [...new Set(allSteps(steps).flatMap((step) => step.publishes ?? []))];
}

/** Each mention of a named broker, so a name may come more than once. */
export function brokersOf(flow: FlowDefinition): Broker[] {
  const endpoints = [...brokerSourcesOf(flow), ...destinationsOf(flow.stages.flatMap(({ steps }) => steps))];
  return endpoints.flatMap(({ broker }) => broker ?? []);
}

export function formatDependenciesOf(endpoint: {
  readonly format?: Format | undefined;
  readonly keyFormat?: Format | undefined;
}): Dependency[] {
  return [...(endpoint.format?.uses ?? []), ...(endpoint.keyFormat?.uses ?? [])];
}

/** What the steps use, and what the formats of their destinations use. */
export function stepDependenciesOf(steps: readonly Executor[]): Dependency[] {
  return [
    ...allSteps(steps).flatMap((step) => step.uses ?? []),
    ...destinationsOf(steps).flatMap(formatDependenciesOf),
  ];
}
