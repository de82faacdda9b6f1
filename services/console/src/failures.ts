import {
  type BodyReading,
  committedStages,
  decodedJsonOf,
  hexDump,
  isText,
  isTombstone,
  originOfFailure,
  planStages,
  replayFailures,
  sampledTraceId,
  sourceOfFailure,
} from '@vetro/runtime';
import {
  type CauseFilter,
  closeFailures,
  countFailures,
  type FailureWithBody,
  failureVersion,
  listFailures,
  readFailures,
} from '@vetro/store';
import { act } from './act.js';
import { checkEdit, isEditable } from './admission.js';
import type { FlowScope, RequestScope } from './flow-scope.js';
import { traceOf } from './journey.js';
import { pageOf } from './page.js';
import { Refusal } from './refusal.js';

/** Every cause, and a page of the open failures that match. */
export async function listCauses({ database, stem }: FlowScope, filter: CauseFilter & { before?: string | undefined }) {
  const [causes, page] = await Promise.all([
    countFailures(database, stem),
    pageOf((limit) => listFailures(database, stem, filter, limit)),
  ]);
  return { causes, ...page };
}

/** The version is read first, so it is never newer than what is shown with it. */
async function find({ database, stem }: FlowScope, ref: string): Promise<FailureWithBody & { version: string }> {
  const version = await failureVersion(database, stem, ref);
  const [failure] = await readFailures(database, stem, { refs: [ref], status: 'any' }, 1);
  if (!failure || !version) throw new Refusal(404, 'not_found', `This flow has no failure ${ref}`);
  return { ...failure, version };
}

function readingOf({ flow, tuning, worker }: FlowScope): BodyReading {
  return { flow, tuning, startDependencies: (wanted) => worker.startDependencies(wanted) };
}

/** What an edit starts from. Bytes that a format could not decode would be of no use as text. */
async function editableTextOf(scope: FlowScope, failure: FailureWithBody): Promise<string> {
  if (isText(failure.original) || !sourceOfFailure(scope.flow, failure)?.format) return failure.original.toString();
  return (await decodedJsonOf(readingOf(scope), failure)) ?? '';
}

export async function readFailure(scope: FlowScope, { ref }: { ref: string }) {
  const failure = await find(scope, ref);
  const { original, envelope: _, ...shown } = failure;
  const traceId = sampledTraceId(failure.traceparent);
  return {
    ...shown,
    body: await editableTextOf(scope, failure),
    isText: isText(original),
    hexDump: isText(original) ? null : hexDump(original),
    isTombstone: isTombstone(failure),
    origin: originOfFailure(failure),
    isEditable: isEditable(scope, failure),
    committedStages: await committedStages(planStages(scope.flow, scope.tuning), scope.database, failure.id),
    trace: traceId ? traceOf(scope, traceId) : null,
  };
}

interface Settlement {
  readonly ref: string;
  readonly version: string;
  readonly action: 'replay' | 'discard';
  readonly body?: string | undefined;
}

/** Acts once on the version that the operator saw, so a second click cannot replay it after it has failed again. */
export async function settleFailure(scope: RequestScope, { ref, version, action, body }: Settlement) {
  const { database, stem } = scope;
  const failure = await find(scope, ref);
  if (failure.version !== version || failure.status !== 'open') return { repeated: true, done: 0, id: failure.id };
  const edited = action === 'replay' && body !== undefined ? Buffer.from(body) : undefined;
  const { id } = edited ? await checkEdit(readingOf(scope), failure, edited) : failure;
  const only = { refs: [ref] };
  const request = {
    key: `failure:${ref}:${version}`,
    kind: edited ? ('edit' as const) : action,
    target: `${failure.code} at ${failure.stage}`,
    messageId: failure.id,
    note: id === failure.id ? undefined : `Sent as ${id}`,
  };
  const acted = await act(scope, request, async () => {
    if (action === 'replay') return (await replayFailures(database, stem, only, 1, edited)).length;
    return (await closeFailures(database, stem, only, 'discarded', 1)).length;
  });
  return { ...acted, id };
}
