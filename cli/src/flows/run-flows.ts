import { runUntilStopped, WorkerProcess } from '@vetro/runtime';
import type { RunOptions } from '../commands/run.js';
import { planRun } from './plan-run.js';
import { SERVICES } from './services.js';
import { welcome } from './welcome.js';

/** `vetro run`: resolves after a signal to stop. */
export async function runFlows(options: RunOptions): Promise<void> {
  const { env } = process;
  const { stages } = options;
  const flows = await planRun(options, env);
  const worker = new WorkerProcess({ flows, services: SERVICES, stages, env });
  const runsHere = (name: string): boolean => stages?.includes(name) ?? true;
  await runUntilStopped(worker, () => runsHere('gateway') && welcome(worker, runsHere('console')));
}
