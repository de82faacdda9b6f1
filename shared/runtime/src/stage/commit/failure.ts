import { bodyBytes, type Envelope, encodeEnvelope, isRejection, type Marks } from '@vetro/core';
import { type NewFailure, storableText } from '@vetro/store';
import { FinalFault } from '../job.js';
import type { StagePlan } from '../plan.js';

const STORED_FIELDS = 20_000;
const ANNOUNCED_FIELDS = 20;

/** The row of a rejection or a dead letter, with all that a replay needs. */
export function failureOf(
  envelope: Envelope,
  marks: Marks,
  error: unknown,
  reason: string,
  plan: StagePlan,
): NewFailure {
  const { id, fingerprint, original, slices } = envelope;
  const kind = isRejection(error) ? 'rejected' : 'dead';
  const { submission: _, replyTo: __, sequence: ___, ...kept } = marks;
  // A part or an aggregate has no request of its own, and a request that was answered must not be taken again.
  const resumes =
    slices.size > 0 && (kind === 'dead' || plan.place === 'afterwards' || original === '' || marks.derived === true);
  return {
    id,
    fingerprint,
    kind,
    code: storableText(isRejection(error) || error instanceof FinalFault ? String(error.code) : 'fault', 100),
    reason,
    fields: isRejection(error) ? error.fields.slice(0, STORED_FIELDS) : [],
    attempts: envelope.attempts + 1,
    original: bodyBytes(original),
    envelope: Buffer.from(encodeEnvelope({ ...envelope, original: '', attempts: 0, marks: kept })),
    resumes,
    traceparent: marks.traceparent,
  };
}

/** Its body on the public queue of its kind, as `bodyText` would give it. */
export function announcementOf({ id, code, reason, attempts, fields }: NewFailure, stage: string): string {
  const shown = fields
    .slice(0, ANNOUNCED_FIELDS)
    .map(({ path, message }) => ({ path: storableText(path, 200), message: storableText(message, 200) }));
  return `t${JSON.stringify({ id, stage, code, reason, attempts, ...(shown.length > 0 && { fields: shown }) })}`;
}
