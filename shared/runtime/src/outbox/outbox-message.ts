import { type Envelope, encodeEnvelope, type OutputDetails } from '@vetro/core';

/** One message on its way out, in the form that the outbox stores. */
export interface OutboxMessage {
  readonly queue: string;
  readonly key: string;
  /** An encoded envelope or, with `document`, the result of `bodyText`. */
  readonly text: string;
  /** Set for a public queue. */
  readonly document?: Document | undefined;
}

export interface Document {
  readonly id: string;
  readonly headers: Readonly<Record<string, string>>;
  /** The CloudEvents source and type. */
  readonly source?: string | undefined;
  readonly type?: string | undefined;
  readonly details?: OutputDetails | undefined;
}

export function envelopeMessage(queue: string, envelope: Envelope): OutboxMessage {
  return { queue, key: envelope.partitionKey, text: encodeEnvelope(envelope) };
}

/** Groups messages by their queue, keeping their order. */
export function byQueue(messages: readonly OutboxMessage[]): Map<string, OutboxMessage[]> {
  const groups = new Map<string, OutboxMessage[]>();
  for (const message of messages) {
    const group = groups.get(message.queue);
    if (group) group.push(message);
    else groups.set(message.queue, [message]);
  }
  return groups;
}
