// `vetro run` with no server: its start, its memory, and the orders a second that it takes from a backlog.
// Usage: npm run bench -- embedded [--backlog 5000] [--rounds 3] [--profile FOLDER]
import { parseArgs } from 'node:util';
import { loadCatalogue } from '../../tests/fleet/deployment.js';
import { Workload } from '../../tests/fleet/workload.js';
import { runCommand } from '../../tests/support/command.js';
import { makeDataFolder } from '../rig/data-folder.js';
import { drained } from '../rig/drain.js';
import { Fleet, type Member, profileOf, vetroRun } from '../rig/fleet.js';
import { passed } from '../rig/metrics.js';
import { positive } from '../rig/options.js';
import { peakResidentMb, residentMb } from '../rig/readings.js';
import { scope } from '../rig/scope.js';
import { median } from '../rig/statistics.js';

const { values } = parseArgs({
  options: {
    backlog: { type: 'string', default: '5000' },
    rounds: { type: 'string', default: '3' },
    profile: { type: 'string' },
  },
});
const backlog = positive('backlog', values.backlog);
const rounds = positive('rounds', values.rounds);

await scope(async (own) => {
  const folder = await makeDataFolder(own);
  const fleet = new Fleet(own, folder.env, profileOf(values.profile, 'embedded'));
  const work = new Workload();

  async function start(name: string): Promise<{ worker: Member; startMs: number; startMb: number }> {
    const spawnedAt = performance.now();
    const [worker] = (await fleet.start({ [name]: vetroRun() })) as [Member];
    await fleet.ready();
    return { worker, startMs: Math.round(performance.now() - spawnedAt), startMb: residentMb(worker.pid) };
  }

  async function vetro(args: string[], input = ''): Promise<void> {
    const { code, stderr } = await runCommand(args, { env: folder.env, input });
    if (code !== 0) throw new Error(`vetro ${args[0]} failed: ${stderr}`);
  }

  /** Through all six stages. The backlog is laid down while the entrance is paused. */
  async function drain(worker: Member): Promise<number> {
    const before = work.expected.size;
    await vetro(['pause', 'validate']);
    await fleet.until('the pause', async () => !(await fetch(`${worker.url}/readyz`)).ok);
    const lines = work.orders(backlog).map((order) => JSON.stringify(order));
    await vetro(['publish', '-', '--format', 'jsonl'], lines.join('\n'));
    const [startedAt] = await Promise.all([fleet.ready().then(() => performance.now()), vetro(['resume', 'validate'])]);
    const { lastAt } = await drained(fleet, backlog, async () => (await passed(worker, 'aggregate')) - before);
    return Math.round((backlog * 1000) / (lastAt - startedAt));
  }

  const first = await start('first');
  await loadCatalogue(work, folder.env);
  const warmUp = await drain(first.worker);
  const rates: number[] = [];
  while (rates.length < rounds) rates.push(await drain(first.worker));
  const [busyMb, peakMb] = [residentMb(first.worker.pid), peakResidentMb(first.worker.pid)];
  await fleet.stop(first.worker, 'SIGTERM');
  const again = await start('again');
  await fleet.stop(again.worker, 'SIGTERM');
  await folder.checkTotals(work);

  console.table({
    'Orders a second, invoices included': `${median(rates)} (${Math.min(...rates)}-${Math.max(...rates)})`,
    'The same, cold': warmUp,
    'Start on a new folder': `${first.startMs} ms, ${first.startMb} MB`,
    'Start on a used folder': `${again.startMs} ms, ${again.startMb} MB`,
    'Memory after the backlogs': `${busyMb} MB`,
    'Memory at its peak': `${peakMb} MB`,
  });
});
