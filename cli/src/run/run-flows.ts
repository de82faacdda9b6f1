import { runUntilStopped } from '@vetro/runtime';
import type { RunOptions } from '../commands/run.js';
import { onlyFlow } from '../flows/choose.js';
import { planRun } from './plan-run.js';
import { FlowProcess } from './reload/flow-process.js';
import { Reloader } from './reload/reloader.js';
import { drainOf } from './reload/retired.js';
import { sampleApart } from './sample.js';
import { SERVICES } from './services.js';
import { welcome } from './welcome.js';

/** `vetro run`: resolves after a signal to stop. */
export async function runFlows(options: RunOptions): Promise<void> {
  const { env } = process;
  const { stages, drain = [] } = options;
  let reloader: Reloader | undefined;
  process.on('SIGHUP', () => reloader?.request('SIGHUP'));
  const files = new Set<string>();
  const flows = await planRun(options, env, files);
  const drains = drain.map((request) => drainOf(onlyFlow(flows), request));
  const worker = new FlowProcess({ flows, services: SERVICES, stages, env }, drains);
  reloader = new Reloader(worker, options, files);
  const runsHere = (name: string): boolean => stages?.includes(name) ?? true;
  await runUntilStopped(worker, async () => {
    reloader.start(options.watch);
    if (options.sample) await sampleApart(worker);
    if (runsHere('gateway')) await welcome(worker, runsHere('console'));
  }).finally(() => reloader.stop());
}
