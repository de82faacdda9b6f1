import type { Envelope } from '@vetro/core';
import type { Delivery } from '@vetro/transport';

/** A message that one stage is done with. */
export interface FinishedMessage {
  readonly stage: string;
  readonly envelope: Envelope;
  /** What it handed to the next stage in memory. */
  readonly handed: readonly Envelope[] | undefined;
}

/** Stands for one delivery, which is acknowledged when every message that came of it is finished. */
export interface AckHandle {
  readonly urgent: boolean;
  /** The message came with no id, so a redelivery of it cannot be recognised. */
  readonly isAnonymous: boolean;
  /** Once the broker has revoked the delivery, work on it may be dropped. */
  readonly delivery: Pick<Delivery, 'revoked' | 'redelivered'>;
  /** Each call must be followed by one call of `release` or `giveBack`. */
  hold(): void;
  release(finished?: FinishedMessage): void;
  /** Releases a hold, and keeps the delivery from being acknowledged. */
  giveBack(): void;
}
