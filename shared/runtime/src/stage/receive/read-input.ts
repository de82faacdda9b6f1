import { type Admission, type FlowDefinition, Rejection } from '@vetro/core';
import type { Tuning } from '../../tuning.js';
import type { Posted } from './input-marks.js';
import { PlainMessage } from './plain-message.js';

/** Reads a plain JSON message from any client. It never throws: what cannot enter comes back with its rejection. */
export function enter(flow: FlowDefinition, posted: Posted, tuning: Tuning, now: number): Admission {
  const message = new PlainMessage(flow, posted, tuning, now);
  try {
    return message.admitJson(message.bytes());
  } catch (cause) {
    return message.refuse(cause);
  }
}

/** Applies the setting for messages that came with no id. */
export function anonymousRejection(missingId: Tuning['missingId'], redelivered: boolean): Rejection | undefined {
  if (missingId === 'reject')
    return new Rejection('missing_id', 'The message has no id, and VETRO_MISSING_ID is reject');
  if (missingId === 'accept' || !redelivered) return undefined;
  return new Rejection(
    'possible_duplicate',
    'The message has no id and was delivered before. Replay it if it did not go through.',
  );
}
