import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { ORDER_OUTPUTS, STAGES } from '../../fleet/deployment.js';
import { Workload } from '../../fleet/workload.js';
import type { Scenario, ScenarioContext } from '../scenario.js';
import { check } from './checker.js';
import { OrderRequests } from './requests.js';
import { caughtUpTest, isEveryOrderInvoiced, readTables } from './tables.js';

const ALL_STAGES = [...STAGES, 'aggregate'];

/** The built-in order pipeline, with a process for each stage. */
export async function ordersScenario({ seed, dice, folder, database, vetro }: ScenarioContext): Promise<Scenario> {
  const work = new Workload({ seed, customers: 200 });
  await writeFile(join(folder, 'customers.json'), JSON.stringify(work.customers));
  await writeFile(join(folder, 'products.json'), JSON.stringify(work.products));
  await vetro('catalog', 'load', '--customers', 'customers.json', '--products', 'products.json');
  const requests = new OrderRequests(work, dice);

  return {
    layout: {
      flow: 'orders',
      flowArgs: [],
      placements: ALL_STAGES.map((stage) => [stage]),
      queuedStages: ALL_STAGES.slice(1),
      outputs: [...ORDER_OUTPUTS, 'invoices'],
    },
    get generated() {
      return work.expected.size;
    },
    workerEnv: { ORDERS_INVOICE_TIMEOUT_MS: '2000' },
    generate: (count) => requests.generate(count),
    caughtUpTest: () => caughtUpTest(database, requests),
    isFinished: () => isEveryOrderInvoiced(database),
    progressTables: ['orders', 'invoices', 'vetro.failures'],
    async assess({ heard, retries }) {
      const { bad, repeats } = requests;
      const saved = await readTables(database);
      return {
        counts: { repeats, 'bad orders': bad.size, invoices: saved.invoices.length },
        violations: check({ ...saved, accepted: work.expected, bad, heard, retries }),
      };
    },
  };
}
