import { type FlowDefinition, queueNames } from '@vetro/core';
import type { Connections } from '@vetro/runtime';
import { listWorkers } from '@vetro/store';

/**
 * Records a flow's stages, and finds the queues of those that it once had, where messages wait and no worker is left.
 * During a rolling deploy the other release's stages have workers, and so do not count.
 */
export async function strandedQueues(
  flow: FlowDefinition,
  prefix: string,
  { database, transport }: Connections,
): Promise<{ stage: string; queue: string }[]> {
  const stem = prefix + flow.name;
  const { rows } = await database.query<{ stage: string }>(
    `with noted as (insert into vetro.stages select $1, unnest($2::text[]) on conflict do nothing)
     select stage from vetro.stages where flow = $1 and stage <> all($2) order by stage`,
    [stem, flow.stages.map(({ name }) => name).sort()],
  );
  if (rows.length === 0) return [];
  const served = new Set((await listWorkers(database, stem)).map(({ stage }) => stage));
  const found = [];
  for (const { stage } of rows.filter((row) => !served.has(row.stage))) {
    const queue = queueNames(stem).stage(stage);
    // Somebody may have deleted the queue.
    const backlog = await transport.backlog(queue, queue).catch(() => undefined);
    if (backlog?.messages) found.push({ stage, queue });
  }
  return found;
}
