import { setMaxListeners } from 'node:events';
import { isUsageError, UsageError } from '@vetro/core';
import { runnableStages } from '@vetro/runtime';
import type { FlowChoice } from '../options.js';
import { planRun } from '../run/plan-run.js';
import { SERVICES } from '../run/services.js';
import { type ChildPlan, keepRunning } from './child.js';

interface UpOptions extends FlowChoice {
  readonly scale?: ReadonlyMap<string, number>;
}

async function planFleet(options: UpOptions, env: NodeJS.ProcessEnv): Promise<ChildPlan[]> {
  const problems: string[] = [];
  if (!env.VETRO_BROKER_URL)
    problems.push('VETRO_BROKER_URL: must be set for `vetro up`. `vetro run` needs no broker.');
  if (!env.DATABASE_URL) problems.push('DATABASE_URL: must be set, or each worker would get a store of its own');
  const flows = await planRun(options, env).catch((error) => {
    throw isUsageError(error) ? new UsageError([...problems, ...error.problems]) : error;
  });
  const stages = [...new Set(flows.flatMap(runnableStages))];
  for (const name of options.scale?.keys() ?? []) {
    if (!stages.includes(name)) problems.push(`--scale: there is no stage '${name}'; choose from ${stages.join(', ')}`);
  }
  if (problems.length > 0) throw new UsageError(problems);

  const workers = stages.flatMap((stage) => {
    const length = options.scale?.get(stage) ?? 1;
    const nameOf = (at: number): string => (length > 1 ? `${stage}-${at + 1}` : stage);
    return Array.from({ length }, (_, at) => ({ name: nameOf(at), runs: stage, env: { ...env, PORT: '0' } }));
  });
  const all = [...workers, { name: 'gateway', runs: SERVICES.map(({ name }) => name).join(','), env }];
  const width = Math.max(...all.map(({ name }) => name.length));
  const flowArgs = [
    ...(options.flow ?? []).map((file) => `--flow=${file}`),
    ...(options.flowName ? [`--flow-name=${options.flowName}`] : []),
  ];
  return all.map(({ name, runs, env }) => ({
    name,
    prefix: `${name.padEnd(width)} | `,
    args: ['run', ...flowArgs, `--stages=${runs}`],
    env,
  }));
}

/** `vetro up`: resolves after a signal, once every process has finished what it held. */
export async function runFleet(options: UpOptions): Promise<void> {
  const plans = await planFleet(options, process.env);
  const stopping = new AbortController();
  setMaxListeners(0, stopping.signal);
  for (const signal of ['SIGTERM', 'SIGINT', 'SIGHUP'] as const) process.on(signal, () => stopping.abort());
  const endings = await Promise.allSettled(
    plans.map((plan) => keepRunning(plan, stopping.signal).finally(() => stopping.abort())),
  );
  const failed = endings.find((ending) => ending.status === 'rejected');
  if (failed) throw failed.reason;
}
