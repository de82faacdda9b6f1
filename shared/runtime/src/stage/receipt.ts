// A broker acknowledges a whole delivery or none of it. When a stage has finished a message whose delivery will come
// again, it stores a receipt, so that the redelivery is not executed.

import { decodeEnvelope, decodePack, digest, type Envelope, encodeEnvelope, encodePack } from '@vetro/core';
import type { Receipt } from '@vetro/store';

/** A retry, a replay and another caller's repeat are new work, so each has a key of its own. */
export function receiptKey({ id, fingerprint, attempts, marks }: Envelope): string {
  const { bodyDigest = fingerprint, submission, replyTo, correlationId, replay, sequence } = marks;
  return digest(JSON.stringify([id, bodyDigest, attempts, submission, replyTo, correlationId, replay?.ref, sequence]));
}

export function receiptOf(envelope: Envelope, handed: readonly Envelope[] = []): Receipt {
  const remainder = handed.length > 0 ? encodePack(handed.map(encodeEnvelope)) : Buffer.alloc(0);
  return { key: receiptKey(envelope), remainder };
}

export function remainderOf({ remainder }: Receipt): Envelope[] {
  const envelopes = remainder.length > 0 ? decodePack(remainder).map(decodeEnvelope) : [];
  return envelopes.map((envelope) => ({ ...envelope, marks: { ...envelope.marks, isRemainder: true } }));
}
