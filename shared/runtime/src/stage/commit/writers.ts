import { type CommitContext, type Envelope, newEnvelope, OpenMessage, opened, type Sql } from '@vetro/core';
import { withCommitDeadline } from '../deadline.js';
import type { Job } from '../job.js';
import { isInterruption } from '../outage/interruptions.js';
import type { SlotTransaction } from '../result.js';
import { publicScope, type StageScope } from '../scope.js';
import { guardedSql } from '../transaction/guarded-sql.js';
import type { WriterCall } from './writer-calls.js';

export interface Written {
  readonly emitted: readonly Envelope[];
  /** The jobs that a writer failed by their row's index. */
  readonly failed: ReadonlyMap<Job, unknown>;
}

export function commitContext(scope: StageScope, sql: Sql, emitted: Envelope[]): CommitContext {
  return {
    ...publicScope(scope),
    sql,
    createMessage: (identity) => new OpenMessage(newEnvelope(scope.plan.flow, identity, scope.clock.now())),
    emit: (message) => void emitted.push(opened(message).seal()),
  };
}

export async function runWriters(
  calls: readonly WriterCall[],
  transaction: SlotTransaction,
  scope: StageScope,
): Promise<Written> {
  const emitted: Envelope[] = [];
  const failed = new Map<Job, unknown>();
  const context = commitContext(scope, guardedSql(transaction.store.sql), emitted);
  for (const { writer, rows, owners } of calls) {
    const fail = (index: number, error: unknown): void => {
      const job = owners[index];
      if (!job)
        throw new RangeError(`Writer '${writer.name}' failed the row ${index}, but it has ${owners.length} rows`);
      if (!failed.has(job)) failed.set(job, error);
    };
    const save = (): Promise<unknown> => writer.save(rows, { ...context, fail });
    await withCommitDeadline(scope, `Writer '${writer.name}'`, save, () => transaction.rollBack(true));
  }
  // An outage spends no attempt, however the writer reports it.
  for (const error of failed.values()) if (isInterruption(error)) throw error;
  return { emitted, failed };
}
