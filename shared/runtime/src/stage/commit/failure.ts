import {
  bodyBytes,
  type Envelope,
  encodeEnvelope,
  type FieldError,
  isRejection,
  type Marks,
  propertyOf,
  reasonOf,
} from '@vetro/core';
import { type NewFailure, storableText } from '@vetro/store';
import type { StagePlan } from '../plan.js';
import { FinalFault } from '../result.js';

const STORED_FIELDS = 20_000;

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
  const { submission: _, replyTo: __, sequence: ___, replay: ____, ...kept } = marks;
  // A part or an aggregate has no request of its own, and a request that was answered must not be taken again.
  const resumes =
    slices.size > 0 && (kind === 'dead' || plan.place === 'afterwards' || original === '' || marks.derived === true);
  return {
    id,
    fingerprint,
    kind,
    code: storableText(isRejection(error) || FinalFault.is(error) ? reasonOf(propertyOf(error, 'code')) : 'fault', 100),
    reason,
    fields: isRejection(error) ? fieldsOf(error) : [],
    attempts: envelope.attempts + 1,
    original: bodyBytes(original),
    envelope: Buffer.from(encodeEnvelope({ ...envelope, original: '', attempts: 0, marks: kept })),
    resumes,
    traceparent: marks.traceparent,
  };
}

/** Flow files are not type-checked, so a rejection's fields may be anything. Storing them must not fail. */
function fieldsOf(rejection: unknown): FieldError[] {
  const fields = propertyOf(rejection, 'fields');
  if (!Array.isArray(fields)) return [];
  return Array.from(fields.slice(0, STORED_FIELDS), (field) => ({
    path: reasonOf(propertyOf(field, 'path') ?? ''),
    message: reasonOf(propertyOf(field, 'message') ?? field),
  }));
}
