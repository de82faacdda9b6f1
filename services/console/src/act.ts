import { reasonOf } from '@vetro/core';
import { beginAction, failAction, finishAction, type NewAction } from '@vetro/store';
import type { RequestScope } from './flow-scope.js';
import { CONSOLE_LOGS } from './logs.js';

export interface Acted {
  /** The same request came before, and this one did nothing. */
  readonly repeated: boolean;
  /** How many things it changed. */
  readonly done: number;
}

/** Records the action, then does `work`, unless an action has its key already. Nothing is done unrecorded. */
export async function act(
  { database, stem, actor, log }: RequestScope,
  request: Omit<NewAction, 'actor'>,
  work: () => Promise<number>,
): Promise<Acted> {
  const action = await beginAction(database, stem, { ...request, actor });
  if (!action) return { repeated: true, done: 0 };
  log.coded(CONSOLE_LOGS.action, { flow: stem, actor, action: action.kind, target: action.target });
  const done = await work().catch(async (error) => {
    await failAction(database, action.ref, reasonOf(error)).catch(() => {});
    throw error;
  });
  await finishAction(database, action.ref, done);
  return { repeated: false, done };
}
