import { pauseStage, resumeStage } from '@vetro/store';
import { type Acted, act } from './act.js';
import type { RequestScope } from './flow-scope.js';
import { Refusal } from './refusal.js';

/** Pauses the stage across the fleet, or without a reason resumes it. */
export function setPause(
  scope: RequestScope,
  { once, stage, reason }: { once: string; stage: string; reason?: string },
): Promise<Acted> {
  const { database, stem, flow } = scope;
  if (!flow.stages.some(({ name }) => name === stage)) {
    throw new Refusal(404, 'not_found', `The flow ${flow.name} has no stage named ${stage}`);
  }
  return act(scope, { key: once, kind: reason ? 'pause' : 'resume', target: stage, note: reason }, async () => {
    await (reason ? pauseStage(database, stem, stage, reason) : resumeStage(database, stem, stage));
    return 1;
  });
}
