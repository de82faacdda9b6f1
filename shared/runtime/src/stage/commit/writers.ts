import {
  type CommitContext,
  type Envelope,
  newEnvelope,
  OpenMessage,
  opened,
  type Sql,
  type Writer,
} from '@vetro/core';
import type { Job } from '../job.js';
import { publicScope, type StageScope } from '../scope.js';

export interface Saved {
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

/** Runs each writer once, on the rows of all these jobs. `abandon` ends the transaction under one that hangs. */
export async function runWriters(
  jobs: readonly Job[],
  sql: Sql,
  scope: StageScope,
  abandon: () => unknown,
): Promise<Saved> {
  const batches = new Map<Writer, { rows: unknown[]; owners: Job[] }>();
  for (const job of jobs) {
    if (job.result.kind !== 'passed') continue;
    for (const { writer, row } of job.result.effects.writes) {
      const batch = batches.get(writer) ?? { rows: [], owners: [] };
      batches.set(writer, batch);
      batch.rows.push(row);
      batch.owners.push(job);
    }
  }
  const emitted: Envelope[] = [];
  const failed = new Map<Job, unknown>();
  // A stage's own short deadline is meant for one message, and a writer saves thousands.
  const timeoutMs = Math.max(scope.plan.timeoutMs, scope.platform.tuning.timeoutMs);
  for (const [writer, { rows, owners }] of batches) {
    const fail = (index: number, error: unknown): void => void failed.set(owners[index] as Job, error);
    let cancel = (): void => {};
    const expired = new Promise<never>((_, reject) => {
      cancel = scope.clock.after(timeoutMs, () => {
        reject(new Error(`Writer '${writer.name}' passed its deadline of ${timeoutMs} ms`));
        abandon();
      });
    });
    // A halt ends the transaction by itself, and leaves no timer.
    if (scope.halt.aborted) cancel();
    scope.halt.addEventListener('abort', cancel);
    try {
      await Promise.race([writer.save(rows, { ...commitContext(scope, sql, emitted), fail }), expired]);
    } finally {
      cancel();
      scope.halt.removeEventListener('abort', cancel);
    }
  }
  return { emitted, failed };
}
