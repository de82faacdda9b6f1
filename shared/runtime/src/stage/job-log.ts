import type { Log } from '@vetro/core';
import type { Ending } from '@vetro/telemetry';
import { RUNTIME_LOGS } from '../logs.js';
import type { Job } from './job.js';

/** Why a job did not pass. */
export interface Trouble {
  readonly code: string;
  readonly reason: string;
}

export function logFields({ envelope, trace }: Job): { messageId: string; traceId?: string } {
  const traceId = (trace?.marks ?? envelope.marks).traceparent?.slice(3, 35);
  return { messageId: envelope.id, ...(traceId && { traceId }) };
}

export function logTrouble(log: Log, job: Job, ending: Ending, { code, reason }: Trouble): void {
  const { messageRejected, messageRetried, messageDead } = RUNTIME_LOGS;
  const { result } = job;
  const err = ending !== 'rejected' && result?.kind === 'failed' ? result.error : undefined;
  const fields = { ...logFields(job), failure: code, reason, attempt: job.envelope.attempts + 1, err };
  const line = ending === 'rejected' ? messageRejected : ending === 'retried' ? messageRetried : messageDead;
  try {
    log.coded(line, fields);
  } catch {
    // An executor can throw an object that the logger cannot serialise.
    log.coded(line, { ...fields, err: undefined });
  }
}
