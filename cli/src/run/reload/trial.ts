import { type FlowDefinition, type Log, systemClock, within } from '@vetro/core';
import {
  type Connections,
  checkStageNames,
  dependenciesOf,
  FlowBrokers,
  planStages,
  prepareSchema,
  queueSpecs,
  type RuntimeSettings,
  tuningOf,
  verifyEndpoints,
} from '@vetro/runtime';
import { dependenciesOn } from '../dependencies.js';

const START_MS = 30_000;

/** Does all that a worker does before it takes a message, while the running flow still serves. Throws what fails. */
export async function tryStarting(
  flow: FlowDefinition,
  stages: readonly string[],
  { connections, settings, log }: { connections: Connections; settings: RuntimeSettings; log: Log },
): Promise<void> {
  const tuning = tuningOf(settings);
  await prepareSchema(connections.database, flow, settings.VETRO_SCHEMA, log);
  const dependencies = dependenciesOn(connections, tuning.prefix, log);
  const plans = planStages(flow, tuning).filter(({ stage }) => stages.includes(stage.host));
  await checkStageNames(connections.database, flow, plans);
  const tried = dependencies.start(dependenciesOf(plans)).finally(() => dependencies.stop());
  const late = `The dependencies of flow ${flow.name} did not start and stop within ${START_MS} ms`;
  await within(systemClock, START_MS, tried, () => new Error(late));
  await connections.transport.declare(queueSpecs(flow, tuning));
  await verifyEndpoints(new FlowBrokers(flow, connections, tuning), plans, { clock: systemClock, log });
}
