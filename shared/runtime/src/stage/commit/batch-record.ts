import type { Outcome } from '@vetro/core';
import type { BatchRecord, NewFailure, OutboxRow, Receipt, ReplayEnd } from '@vetro/store';
import { joined } from '../../joined.js';
import { byQueue, type OutboxMessage } from '../../outbox/outbox-message.js';
import { outboxRow } from '../../outbox/outbox-row.js';
import type { StageScope } from '../scope.js';
import type { Settlement } from '../settlement.js';

/**
 * Each queue gets a row of its own, so that a blocked queue keeps no other queue's messages in the outbox.
 * Ordered mode needs one row, because a key's next message waits for that row to be deleted.
 */
export function outboxRowsOf(messages: readonly OutboxMessage[], { plan, platform }: StageScope): OutboxRow[] {
  if (messages.length === 0) return [];
  const groups = plan.ordered ? [messages] : [...byQueue(messages).values()];
  return groups.map((group) => outboxRow(group, platform.tuning.leaseMs));
}

/**
 * What the settlements store, beside their inbox rows and their writers' rows. There is a second record only if a
 * message succeeded after a failure under the same id in the same batch, which it must resolve.
 */
export function recordsOf(
  settlements: readonly Settlement[],
  mayHaveFailures: boolean,
  scope: StageScope,
): [BatchRecord & { readonly outbox: readonly OutboxRow[] }, BatchRecord?] {
  const retries: OutboxRow[] = [];
  const failures: NewFailure[] = [];
  const outcomes: { submission: string; outcome: Outcome }[] = [];
  const replays: ReplayEnd[] = [];
  const receipts: Receipt[] = [];
  const passed: string[] = [];
  const failedHere = new Map<string, 'open' | 'resolved'>();
  const stored = settlements.filter(({ isStored }) => isStored);
  for (const { job, retry, failure, outcome, replayEnd, receipt, resolvesFailures } of stored) {
    const { id, marks } = job.envelope;
    if (retry) retries.push(outboxRow([retry.message], retry.delayMs));
    if (failure) failures.push(failure);
    if (failure && failure.code !== 'conflict') failedHere.set(id, 'open');
    if (outcome && marks.submission) outcomes.push({ submission: marks.submission, outcome });
    if (replayEnd) replays.push(replayEnd);
    if (receipt) receipts.push(receipt);
    if (resolvesFailures && mayHaveFailures) passed.push(id);
    if (resolvesFailures && failedHere.has(id)) failedHere.set(id, 'resolved');
  }
  const stages = scope.plan.stagesSoFar;
  const outbox = outboxRowsOf(
    joined(stored, ({ messages }) => messages),
    scope,
  );
  const record = { outbox, retries, failures, outcomes, replays, receipts, passed: { ids: passed, stages } };
  const ids = [...failedHere].filter(([, status]) => status === 'resolved').map(([id]) => id);
  return ids.length > 0 ? [record, { passed: { ids, stages } }] : [record];
}
