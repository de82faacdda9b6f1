import { destinationsOf, type FlowDefinition, parseAddress, queueNames, queueOf } from '@vetro/core';
import type { QueueSpec } from '@vetro/transport';
import { inputQueues, planStages } from '../stage/plan.js';
import { innerQueueSpec, type Tuning } from '../tuning.js';

/** An enriched message is several times the size of the request. */
const PUBLIC_GROWTH = 8;

/** Every queue of its own that the flow reads or writes. */
export function queueSpecs(flow: FlowDefinition, tuning: Tuning): QueueSpec[] {
  const queues = queueNames(tuning.prefix + flow.name);
  const inner = planStages(flow, tuning)
    .flatMap(inputQueues)
    .filter((name) => name !== queues.incoming);
  const destinations = destinationsOf(flow.stages.flatMap(({ steps }) => steps));
  const outputs = destinations
    .map((destination) => queueOf(destination, tuning.prefix, flow.name))
    .filter((queue) => !parseAddress(queue));
  return [
    ...[...new Set([queues.incoming, queues.rejected, queues.dead, ...outputs])].map((name) => ({
      name,
      maxBodyBytes: tuning.maxMessageBytes * PUBLIC_GROWTH,
      singleConsumer: name === queues.incoming && flow.options.ordered === true,
    })),
    ...inner.map((name) => innerQueueSpec(name, tuning)),
  ];
}
