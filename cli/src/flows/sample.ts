import { dependency, type FlowDefinition, type Source } from '@vetro/core';
import { loadSampleCatalogue } from '@vetro/orders';
import { DATABASE, transaction } from '@vetro/store';

const SAMPLE = dependency('sample catalogue', {
  uses: [DATABASE],
  start: ({ use }) =>
    transaction(use(DATABASE), async (sql) => {
      const { rowCount } = await sql.query('select from customers union all select from products limit 1');
      if (rowCount === 0) await loadSampleCatalogue(sql);
    }),
});

/** A worker starts its sources' dependencies once its tables are there, and before it takes a message. */
const sampleSource: Source = { name: SAMPLE.name, uses: [SAMPLE], run: async () => {} };

/** The same flow, whose first stage fills an empty catalogue before it starts. */
export function withSample(flow: FlowDefinition): FlowDefinition {
  return { ...flow, options: { ...flow.options, sources: [...(flow.options.sources ?? []), sampleSource] } };
}
