import { bodyBytes, type Envelope, queueNames } from '@vetro/core';
import { type MessageTrace, type Observer, type Passage, type ProcessLog, TELEMETRY_LOGS } from '@vetro/telemetry';
import { RUNTIME_LOGS } from '../logs.js';
import type { Job } from '../stage/job.js';
import { logFields } from '../stage/job-log.js';
import type { StagePlan } from '../stage/plan.js';

const { messageEntered, messageDone, messageEnded } = TELEMETRY_LOGS;
const { messageTaken } = RUNTIME_LOGS;

const idsOf = (envelope: Envelope, trace: MessageTrace | undefined) => logFields({ envelope, trace } as Job);

function wasStopped(passage: Passage): boolean {
  const { result } = passage as Job;
  return result?.kind === 'passed' && result.message.stopped;
}

/** Logs each message's start and end, in the flow and in each stage. Where no such line is shown, it adds nothing. */
export function withMessageLog(observer: Observer, plans: readonly StagePlan[], processLog: ProcessLog): Observer {
  if (![messageEntered, messageTaken, messageDone, messageEnded].some(processLog.shows)) return observer;
  return (flow, stage) => {
    const inner = observer(flow, stage);
    const plan = plans.find((one) => one.stage.name === stage);
    const log = processLog.child({ flow: plan?.flow.name, stage });
    const { incoming } = queueNames(flow);
    return {
      telemetry: inner.telemetry,
      watch: inner.watch.bind(inner),
      take(envelope, queue) {
        const trace = inner.take(envelope, queue);
        const ids = idsOf(envelope, trace);
        if (queue === incoming) log.coded(messageEntered, ids);
        const body = bodyBytes(envelope.original).toString() || undefined;
        log.coded(messageTaken, { ...ids, queue, attempt: envelope.attempts + 1, body });
        return trace;
      },
      done(passage, outcome, now, failure) {
        inner.done(passage, outcome, now, failure);
        const { envelope, trace, takenAt } = passage;
        const fields = { ...idsOf(envelope, trace), outcome };
        log.coded(messageDone, { ...fields, durationMs: now - takenAt });
        if (outcome === 'retried' || outcome === 'abandoned' || plan?.place === 'afterwards') return;
        if (failure || plan?.place === 'answering' || wasStopped(passage))
          log.coded(messageEnded, { ...fields, durationMs: now - envelope.enteredAt });
      },
    };
  };
}
