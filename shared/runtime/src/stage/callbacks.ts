import { reasonOf } from '@vetro/core';
import { RUNTIME_LOGS } from '../logs.js';
import { withCommitDeadline } from './deadline.js';
import type { Job } from './job.js';
import { logFields } from './job-log.js';
import type { StageScope } from './scope.js';

/** Calls the `onSettled` callbacks of the job's latest run, once. It never rejects. */
export async function callBack(scope: StageScope, job: Job, succeeded: boolean): Promise<void> {
  const callbacks = job.callbacks ?? [];
  job.callbacks = undefined;
  for (const callback of callbacks) {
    const call = (): unknown => callback(succeeded);
    try {
      await (scope.halt.aborted ? call() : withCommitDeadline(scope, 'The callback', call));
    } catch (err) {
      scope.log.coded(RUNTIME_LOGS.callbackFailed, { ...logFields(job), err, reason: reasonOf(err) });
    }
  }
}
