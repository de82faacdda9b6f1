import { Outage } from '@vetro/core';
import type { Outgoing } from './transport.js';

/** Why the broker did not confirm one message. */
export interface PublishFailure {
  readonly reason: string;
  /**
   * True if the broker will refuse this message however often it is sent, because of the message itself: it is too
   * large, for example. A full queue, a missing right and a missing leader are not permanent.
   */
  readonly isPermanent: boolean;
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
