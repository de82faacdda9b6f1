import {
  type Destination,
  type Envelope,
  eventSourceOf,
  eventTypeOf,
  holds,
  JSON_TYPE,
  type Marks,
  NO_MARKS,
  OpenMessage,
  type Output,
  queueOf,
  Rejection,
} from '@vetro/core';
import { envelopeMessage, type OutboxMessage } from '../../outbox/outbox-message.js';
import { mayBeOversize, oversize } from '../../outbox/oversize.js';
import type { Job } from '../job.js';
import { FinalFault, type Passed } from '../result.js';
import type { StageScope } from '../scope.js';

const JSON_HEADERS = Object.freeze({ 'content-type': JSON_TYPE });

interface Address {
  readonly queue: string;
  readonly source: string;
  readonly type: string;
}

/** Addresses and encodes what a stage sends: its outputs, and the envelopes for the next stage. */
export class OutgoingMessages {
  private readonly addresses = new WeakMap<Destination, Address>();

  constructor(private readonly scope: StageScope) {}

  /**
   * A receiver takes a second output under one id for a repeat, and drops it. So outputs that were given no id are
   * numbered, from the second one to each queue, and a given id may not be used for two different bodies.
   */
  outputsOf(job: Job, { message, effects: { outputs } }: Passed): OutboxMessage[] {
    const { sharedQueues } = this.scope.plan;
    const earlier = job.envelope.marks.published;
    if (outputs.length <= 1 && !earlier && sharedQueues.length === 0)
      return outputs.map((output) => this.output(job, output));

    const counts = new Map<string, number>();
    const bodies = new Map<string, string>();
    const messages = outputs.map((output) => {
      const { queue } = this.addressOf(output.destination);
      let { id } = output;
      if (!output.hasOwnId) {
        const counted = `${queue} ${id}`;
        const count = (counts.get(counted) ?? (id === message.id ? countIn(earlier, queue) : 0)) + 1;
        counts.set(counted, count);
        if (count > 1) id = `${id}~${count}`;
      }
      const content = output.details ? output.body + JSON.stringify(output.details) : output.body;
      if ((bodies.get(`${queue} ${id}`) ?? content) !== content) {
        const reason = `Two different outputs to '${output.destination.name}' have the id '${id}'. Give each its own id, or none`;
        throw new FinalFault('duplicate_output_id', reason);
      }
      bodies.set(`${queue} ${id}`, content);
      return this.output(job, { ...output, id });
    });
    const published = sharedQueues.flatMap((queue) => {
      const count = counts.get(`${queue} ${message.id}`);
      return count ? [[queue, count] as const] : [];
    });
    if (published.length > 0)
      message.mark({ published: { ...message.marks.published, ...Object.fromEntries(published) } });
    return messages;
  }

  output(
    { envelope, trace }: Job,
    { destination, id, partitionKey, body, headers: own, contentType, details }: Output,
  ): OutboxMessage {
    const { traceparent, tracestate } = trace?.marks ?? envelope.marks;
    const headers =
      own || traceparent || destination.contentType
        ? {
            ...own,
            ...(contentType !== '' &&
              !details?.isTombstone && { 'content-type': contentType ?? destination.contentType ?? JSON_TYPE }),
            ...(traceparent && { traceparent }),
            ...(tracestate && { tracestate }),
          }
        : JSON_HEADERS;
    const { queue, source, type } = this.addressOf(destination);
    return { queue, key: partitionKey, text: body, document: { id, headers, source, type, details } };
  }

  /** The message that takes an envelope to the next stage. */
  onward(envelope: Envelope): OutboxMessage {
    const { next, keep, queues, stage, onwardQueue } = this.scope.plan;
    if (!next) throw new FinalFault('no_next_stage', `Stage '${stage.name}' emitted a message, but it is the last`);
    const going = keep
      ? { ...envelope, marks: unawaited(envelope.marks), slices: envelope.slices.only(keep) }
      : envelope;
    const { priority } = next.options;
    const isUrgent = priority && holds(priority(new OpenMessage(going)), priority, 'priority');
    return envelopeMessage(isUrgent ? queues.priority(next.name) : onwardQueue, going);
  }

  /** It throws for a message that is too large, so that the transaction which made it fails. */
  async emitted(envelopes: readonly Envelope[]): Promise<OutboxMessage[]> {
    const messages = envelopes.map((envelope) => this.onward(envelope));
    for (const message of messages) {
      const reason = mayBeOversize(message, false) && (await oversize(message, this.scope.platform.transport));
      if (reason) throw new Rejection('too_large', reason);
    }
    return messages;
  }

  /** It is made once, because each map would have to hash a newly built string again. */
  private addressOf(destination: Destination): Address {
    const { plan, platform } = this.scope;
    const { name } = plan.flow;
    let address = this.addresses.get(destination);
    if (!address) {
      const queue = queueOf(destination, platform.tuning.prefix, name);
      address = { queue, source: eventSourceOf(name), type: eventTypeOf(name, destination) };
      this.addresses.set(destination, address);
    }
    return address;
  }
}

function countIn(published: Marks['published'], queue: string): number {
  return published && Object.hasOwn(published, queue) ? (published[queue] as number) : 0;
}

function unawaited(marks: Marks): Marks {
  if (marks === NO_MARKS) return marks;
  const { submission: _, replyTo: __, correlationId: ___, reply: ____, ...others } = marks;
  return others;
}
