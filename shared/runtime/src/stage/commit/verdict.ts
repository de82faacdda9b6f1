import {
  type Destination,
  type Envelope,
  encodeBody,
  isRejection,
  JSON_TYPE,
  type Marks,
  NO_MARKS,
  OpenMessage,
  type Outcome,
  type Output,
  queueOf,
  Rejection,
  type Reply,
  reasonOf,
} from '@vetro/core';
import { type NewFailure, storableText } from '@vetro/store';
import type { Ending } from '@vetro/telemetry';
import { mayBeOversize, oversize } from '../../parcels/oversize.js';
import { envelopeParcel, type Parcel } from '../../parcels/parcel.js';
import { FinalFault, type Job, type Passed, SPENT } from '../job.js';
import type { StageScope } from '../scope.js';
import { announcementOf, failureOf } from './failure.js';
import type { Recalled } from './inbox.js';

const REASON_LENGTH = 2000;
const JSON_HEADERS = Object.freeze({ 'content-type': JSON_TYPE });

/** All that follows from how a job ended. Making one changes nothing. */
export interface Verdict {
  readonly job: Job;
  readonly ending: Ending;
  /** Whether it needs the stage's transaction. Its parcels then go by the outbox. */
  readonly stored: boolean;
  readonly parcels: Parcel[];
  /** For the next stage in this process, in place of a parcel. */
  readonly handed?: Envelope[] | undefined;
  /** Set where the message ends and somebody waits for that. */
  readonly outcome?: Outcome | undefined;
  readonly failure?: NewFailure;
  readonly retry?: { readonly parcel: Parcel; readonly delayMs: number; readonly reason: string };
}

/** After the commit, drops what only that needed: whatever waits for the broker's confirmation outlives a collection. */
export function letGo({ job, parcels }: Verdict): void {
  parcels.length = 0;
  // The test kit, which traces every message, asks what it came to, and the message log whether it was stopped.
  if (job.result.kind === 'passed' && !job.trace && !job.result.message.stopped) job.result = SPENT;
}

interface Address {
  readonly queue: string;
  readonly source: string;
  readonly type: string;
}

export class Verdicts {
  private readonly addresses = new WeakMap<Destination, Address>();

  constructor(
    private readonly scope: StageScope,
    /** Whether the next stage runs in this process and takes messages now. */
    private readonly canHandOver: () => boolean,
  ) {}

  /** Whether its id goes in the inbox. One that ends before it has a row for an inbox table does only if it wrote. */
  isRecorded({ message, effects, wroteIn }: Passed): boolean {
    const { guarded, inboxTable } = this.scope.plan;
    return (inboxTable ? message.has(inboxTable.key) : guarded) || wroteIn !== undefined || effects.writes.length > 0;
  }

  passed(job: Job, result: Passed): Verdict {
    const { message, effects } = result;
    const { next, place, keep } = this.scope.plan;
    const outcome =
      place === 'answering' || (place === 'before' && message.stopped)
        ? this.success(job, 'created', message, effects.reply)
        : undefined;
    const stored =
      this.scope.plan.ordered || this.isRecorded(result) || (outcome !== undefined && !!job.envelope.marks.submission);
    const parcels = effects.outputs.map((output) => this.output(job, output));
    const onward =
      next && !message.stopped ? [...effects.emitted, this.withReply(message, effects.reply)] : effects.emitted;
    // Whoever hears that it has settled may let go of something that only this message now carries.
    if (!stored && !keep && !job.callbacks && this.canHandOver())
      return { job, ending: 'passed', stored, parcels, handed: onward, outcome };
    for (const envelope of onward) parcels.push(this.onward(envelope));
    return { job, ending: 'passed', stored, parcels, outcome };
  }

  /** Up to the caller's answer a repeat goes on, since a later stage may have failed it the first time. */
  duplicate(job: Job, recalled: Recalled): Verdict {
    const { place } = this.scope.plan;
    const verdict = { job, ending: 'duplicate', stored: true, parcels: [] } satisfies Verdict;
    if (place === 'afterwards') return verdict;
    const { message, reply } = recalled.restore(job.envelope);
    if (place === 'answering' || message.stopped)
      return { ...verdict, outcome: this.success(job, 'duplicate', message, reply) };
    if (job.trace) message.mark(job.trace.marks);
    return { ...verdict, parcels: [this.onward(this.withReply(message, reply))] };
  }

  conflict(job: Job): Verdict {
    const reason = `Another request has already been taken under the id ${job.envelope.id}`;
    return this.failed(job, new Rejection('conflict', reason));
  }

  failed(job: Job, error: unknown): Verdict {
    const { plan, platform } = this.scope;
    const { envelope } = job;
    const attempts = envelope.attempts + 1;
    const reason = storableText(reasonOf(error), REASON_LENGTH);
    const marks = { ...envelope.marks, ...job.trace?.marks };
    if (isRejection(error) || error instanceof FinalFault || attempts >= plan.retry.attempts)
      return this.final(job, error, reason, marks);
    const ceilingMs = Math.min(plan.retry.delayMs * 2 ** Math.min(envelope.attempts, 40), plan.retry.maxDelayMs);
    const queue =
      job.ticket.urgent && plan.stage.options.priority
        ? plan.queues.priority(plan.stage.name)
        : plan.queues.stage(plan.stage.name);
    const parcel = envelopeParcel(queue, { ...envelope, attempts, marks });
    return {
      job,
      ending: 'retried',
      stored: true,
      parcels: [],
      retry: { parcel, reason, delayMs: ceilingMs * (1 - platform.random() / 2) },
    };
  }

  /** The parcel that takes an envelope to the next stage. */
  onward(envelope: Envelope): Parcel {
    const { next, keep, queues, stage, onwardQueue } = this.scope.plan;
    if (!next) throw new FinalFault('no_next_stage', `Stage '${stage.name}' emitted a message, but it is the last`);
    let going = envelope;
    if (keep) {
      going = { ...envelope, marks: unawaited(envelope.marks), slices: envelope.slices.only(keep) };
    }
    const urgent = next.options.priority?.(new OpenMessage(going));
    return envelopeParcel(urgent ? queues.priority(next.name) : onwardQueue, going);
  }

  /** An outbox row that no queue takes would never leave, so an oversize message fails the transaction instead. */
  async emitted(envelopes: readonly Envelope[]): Promise<Parcel[]> {
    const parcels = envelopes.map((envelope) => this.onward(envelope));
    for (const parcel of parcels) {
      const reason = mayBeOversize(parcel, false) && (await oversize(parcel, this.scope.platform.transport));
      if (reason) throw new Rejection('too_large', reason);
    }
    return parcels;
  }

  /** A reply made early travels to the stage that answers. */
  private withReply(message: OpenMessage, reply: Reply | undefined): Envelope {
    if (reply && isAwaited(message.envelope.marks)) message.mark({ reply });
    return message.seal();
  }

  private success(
    { envelope }: Job,
    status: 'created' | 'duplicate',
    message: OpenMessage,
    given: Reply | undefined,
  ): Outcome | undefined {
    if (!isAwaited(envelope.marks)) return undefined;
    const { output } = this.scope.plan.flow.options;
    const byDefault = (): Reply | undefined =>
      output && message.has(output)
        ? { body: encodeBody(message, output, JSON_TYPE), contentType: JSON_TYPE }
        : undefined;
    return { status, id: envelope.id, reply: given ?? envelope.marks.reply ?? byDefault() };
  }

  private final(job: Job, error: unknown, reason: string, marks: Marks): Verdict {
    const { stage, plan } = this.scope;
    const failure = failureOf(job.envelope, marks, error, reason, plan);
    const { id, kind, code, fields } = failure;
    const { partitionKey } = job.envelope;
    const body = announcementOf(failure, stage);
    const announcement = this.output(job, { destination: { name: kind }, id, partitionKey, body, headers: undefined });
    const status = kind === 'dead' ? 'failed' : code === 'conflict' ? 'conflict' : 'rejected';
    const outcome: Outcome | undefined = isAwaited(marks) ? { status, id, stage, code, reason, fields } : undefined;
    return { job, ending: kind, stored: true, parcels: [announcement], failure, outcome };
  }

  private output({ envelope, trace }: Job, { destination, id, partitionKey, body, headers: own }: Output): Parcel {
    const { traceparent, tracestate } = trace?.marks ?? envelope.marks;
    const headers =
      own || traceparent || destination.contentType
        ? {
            ...own,
            'content-type': destination.contentType ?? JSON_TYPE,
            ...(traceparent && { traceparent }),
            ...(tracestate && { tracestate }),
          }
        : JSON_HEADERS;
    const { queue, source, type } = this.addressOf(destination);
    return { queue, key: partitionKey, text: body, document: { id, headers, source, type } };
  }

  /** Made once, as a string put together anew must be hashed anew by each map that it meets. */
  private addressOf(destination: Destination): Address {
    const { plan, platform } = this.scope;
    const { name } = plan.flow;
    let address = this.addresses.get(destination);
    if (!address) {
      const queue = queueOf(destination, platform.tuning.prefix, name);
      address = { queue, source: `/vetro/${name}`, type: `${name}.${destination.name}` };
      this.addresses.set(destination, address);
    }
    return address;
  }
}

function unawaited(marks: Marks): Marks {
  if (marks === NO_MARKS) return marks;
  const { submission: _, replyTo: __, correlationId: ___, reply: ____, ...others } = marks;
  return others;
}

function isAwaited({ submission, replyTo }: Marks): boolean {
  return submission !== undefined || replyTo !== undefined;
}
