import { isOutage, Outage, propertyOf } from '@vetro/core';
import type { Outgoing } from './transport.js';

/** Why the broker did not confirm one message. */
export interface PublishFailure {
  readonly reason: string;
  /**
   * True if the broker will refuse this message however often it is sent, because of the message itself: it is too
   * large, for example. A full queue, a missing right and a missing leader are not permanent.
   */
  readonly isPermanent: boolean;
  /** True if the failure is permanent because of the message's size. */
  readonly isTooLarge?: boolean;
}

/** The broker confirmed every message of a `publish` call except those in `failures`. */
export class PublishError extends Outage {
  constructor(
    reason: string,
    readonly failures: ReadonlyMap<Outgoing, PublishFailure>,
    options?: { cause?: unknown },
  ) {
    super(reason, options);
  }
}

/**
 * The unconfirmed messages of a `PublishError`, or undefined for any other error. It does not use `instanceof`, because
 * a flow may import another copy of the package than the one that made the transport.
 */
export function failuresOf(error: unknown): ReadonlyMap<Outgoing, PublishFailure> | undefined {
  const failures = isOutage(error) ? propertyOf(error, 'failures') : undefined;
  return failures instanceof Map ? failures : undefined;
}

/** The failure of one message, if the error says that the broker refuses that message for good. */
export function permanentFailureOf(error: unknown, message: Outgoing): PublishFailure | undefined {
  const failure = failuresOf(error)?.get(message);
  return failure?.isPermanent ? failure : undefined;
}
