import { sampledTraceId } from '@vetro/runtime';
import { listActions, listFailures, readPassages, recentPassages } from '@vetro/store';
import type { FlowScope } from './flow-scope.js';
import { showSaved } from './saved.js';

const MAX_PASSAGES = 200;
const MAX_OTHERS = 20;

export function traceOf({ traceUrl }: FlowScope, id: string) {
  return { id, url: traceUrl?.replaceAll('{traceId}', id) ?? null };
}

/** All that is known under one id. */
export async function readJourney(scope: FlowScope, { id }: { id: string }) {
  const { database, stem, plans } = scope;
  const [passages, failures, saved, actions] = await Promise.all([
    readPassages(database, stem, id, MAX_PASSAGES),
    listFailures(database, stem, { ids: [id], status: 'any' }, MAX_OTHERS),
    showSaved(scope, id),
    listActions(database, stem, { messageId: id }, MAX_OTHERS),
  ]);
  const traceIds = [...passages.map(({ traceId }) => traceId), ...failures.map((f) => sampledTraceId(f.traceparent))];
  return {
    passages,
    isCut: passages.length === MAX_PASSAGES,
    failures,
    saved,
    actions,
    stages: plans.map(({ stage, place }) => ({ name: stage.name, place })),
    traces: [...new Set(traceIds.flatMap((traceId) => traceId ?? []))].slice(-5).map((one) => traceOf(scope, one)),
  };
}

export function readRecent({ database, stem }: FlowScope) {
  return recentPassages(database, stem, 25);
}
