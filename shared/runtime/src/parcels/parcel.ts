import { type Envelope, encodeEnvelope } from '@vetro/core';

/** One message on its way out, in the form that the outbox stores. */
export interface Parcel {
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
}

export function envelopeParcel(queue: string, envelope: Envelope): Parcel {
  return { queue, key: envelope.partitionKey, text: encodeEnvelope(envelope) };
}
