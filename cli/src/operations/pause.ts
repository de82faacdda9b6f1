import { type FlowDefinition, UsageError } from '@vetro/core';
import { listPauses, pauseStage, resumeStage } from '@vetro/store';
import type { FlowChoice } from '../options.js';
import { readSetup, withSession } from '../session.js';
import { print } from '../terminal.js';

function checkStage({ name, stages }: FlowDefinition, stage: string): void {
  const names = stages.map((one) => one.name);
  if (!names.includes(stage))
    throw new UsageError(`Flow '${name}' has no stage '${stage}'; choose from ${names.join(', ')}`);
}

export async function pause(stage: string, options: FlowChoice & { readonly reason: string }): Promise<void> {
  const setup = await readSetup(options);
  checkStage(setup.flow, stage);
  await withSession(setup, ({ connections, stem }) => pauseStage(connections.database, stem, stage, options.reason));
  await print(`Paused ${stage}. Its workers finish what they hold, and new messages wait in its queue.`);
}

export async function resume(stage: string, options: FlowChoice): Promise<void> {
  const setup = await readSetup(options);
  checkStage(setup.flow, stage);
  await withSession(setup, async ({ connections: { database }, stem }) => {
    const wasPaused = (await listPauses(database, stem)).has(stage);
    await resumeStage(database, stem, stage);
    await print(wasPaused ? `Resumed ${stage}.` : `${stage} was not paused.`);
  });
}
