import type { Writer } from '@vetro/core';
import type { Job } from '../job.js';

export interface WriterCall {
  readonly writer: Writer;
  readonly rows: unknown[];
  /** The job of each row. */
  readonly owners: Job[];
}

/**
 * Groups the jobs' rows into few calls, such that each message's writes, and each partition key's, keep their order.
 * A row joins the first call of its writer that comes no earlier than its key's previous row.
 */
export function writerCalls(jobs: readonly Job[]): WriterCall[] {
  const calls: WriterCall[] = [];
  /** Holds only the keys whose latest row is past the first call, so it stays empty with one writer. */
  const reached = new Map<string, number>();
  for (const job of jobs) {
    const { result, envelope } = job;
    if (result?.kind !== 'passed') continue;
    let at = reached.get(envelope.partitionKey) ?? 0;
    for (const { writer, row } of result.effects.writes) {
      while (at < calls.length && calls[at]?.writer !== writer) at++;
      calls[at] ??= { writer, rows: [], owners: [] };
      calls[at]?.rows.push(row);
      calls[at]?.owners.push(job);
    }
    if (at > 0) reached.set(envelope.partitionKey, at);
  }
  return calls;
}
