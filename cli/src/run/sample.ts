import { dependency, type FlowDefinition, type Source, type Sql } from '@vetro/core';
import { loadSampleCatalogue } from '@vetro/orders';
import type { WorkerProcess } from '@vetro/runtime';
import { DATABASE, transaction } from '@vetro/store';

export async function fillEmptyCatalogue(sql: Sql): Promise<void> {
  const { rowCount } = await sql.query('select from customers union all select from products limit 1');
  if (rowCount === 0) await loadSampleCatalogue(sql);
}

const SAMPLE = dependency('sample catalogue', {
  uses: [DATABASE],
  start: ({ use }) => transaction(use(DATABASE), fillEmptyCatalogue),
});

/** A worker starts its sources' dependencies once its tables are there, and before it takes a message. */
const sampleSource: Source = { name: SAMPLE.name, uses: [SAMPLE], run: async () => {} };

/** The same flow, whose first stage fills an empty catalogue before it starts. */
export function withSample(flow: FlowDefinition): FlowDefinition {
  return { ...flow, options: { ...flow.options, sources: [...(flow.options.sources ?? []), sampleSource] } };
}

/** For a process that does not run the first stage, such as a gateway. */
export async function sampleApart({ workers, connections }: WorkerProcess): Promise<void> {
  const orders = workers.find(({ flow }) => flow.options.sources?.includes(sampleSource));
  if (!orders || !connections || orders.group.stages[0]?.name === orders.flow.stages[0]?.name) return;
  await orders.started;
  await transaction(connections.database, fillEmptyCatalogue);
}
