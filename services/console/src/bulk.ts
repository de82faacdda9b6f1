import { isOutage, reasonOf } from '@vetro/core';
import { replayFailures } from '@vetro/runtime';
import {
  beginBulkAction,
  type CauseFilter,
  claimBulkStep,
  closeFailures,
  failAction,
  finishBulkStep,
  runningBulkActions,
} from '@vetro/store';
import type { FlowScope, RequestScope } from './flow-scope.js';
import { CONSOLE_LOGS } from './logs.js';

interface BulkRequest extends CauseFilter {
  readonly once: string;
  readonly action: 'replay' | 'discard';
  readonly perSecond: number;
}

/** Only records the action. Any console of the fleet then carries it out, also after this one has stopped. */
export async function beginBulk(scope: RequestScope, { once, action: kind, perSecond, ...filter }: BulkRequest) {
  const { database, stem, actor, log } = scope;
  const target = `${filter.code ?? 'all failures'}${filter.stage === undefined ? '' : ` at ${filter.stage}`}`;
  const action = await beginBulkAction(database, stem, { key: once, kind, target, actor }, filter, perSecond);
  if (action) log.coded(CONSOLE_LOGS.action, { flow: stem, actor, action: kind, target });
  return { repeated: !action, total: action?.total ?? 0 };
}

/** Takes each running action a step further, where that is due. Returns whether any is running. */
export async function advanceBulk({ database, stem, log }: FlowScope): Promise<boolean> {
  const running = await runningBulkActions(database, stem);
  for (const action of running) {
    const step = await claimBulkStep(database, action);
    if (!step) continue;
    try {
      const { refs, limit } = step;
      const closed = await (step.kind === 'replay'
        ? replayFailures(database, stem, { refs }, limit)
        : closeFailures(database, stem, { refs }, 'discarded', limit));
      await finishBulkStep(database, step, closed.length);
    } catch (error) {
      if (isOutage(error)) throw error;
      log.coded(CONSOLE_LOGS.bulkFailed, { flow: stem, reason: reasonOf(error), err: error });
      await failAction(database, step.ref, reasonOf(error));
    }
  }
  return running.length > 0;
}
