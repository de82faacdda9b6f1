import type { Envelope, Outcome } from '@vetro/core';
import type { NewFailure, Receipt, ReplayEnd } from '@vetro/store';
import type { Ending } from '@vetro/telemetry';
import type { OutboxMessage } from '../outbox/outbox-message.js';
import type { Job } from './job.js';

/** All that follows from a job's result: what to store, what to send and whom to answer. Making one changes nothing. */
export class Settlement {
  /** Whether its id goes into the inbox. */
  isRecorded = false;
  isFoundInInbox = false;
  /** Whether it needs a transaction. Its messages then go through the outbox. */
  isStored = false;
  /** Whether its success resolves the id's earlier failures. */
  resolvesFailures = false;
  /** Envelopes for the next stage in this process, which get there in memory. */
  handed: readonly Envelope[] | undefined;
  /** Set where the message ends and a caller waits for that. */
  outcome: Outcome | undefined;
  failure: NewFailure | undefined;
  retry: { readonly message: OutboxMessage; readonly delayMs: number; readonly reason: string } | undefined;
  replayEnd: ReplayEnd | undefined;
  receipt: Receipt | undefined;
  /** After the commit: how many queues have yet to confirm its messages. */
  unconfirmedQueues = 0;

  constructor(
    readonly job: Job,
    readonly ending: Ending,
    public messages: OutboxMessage[] = [],
  ) {}
}

/** What a commit leaves to be published and acknowledged. */
export interface Committed {
  readonly settlements: readonly Settlement[];
  /** The outbox rows that it wrote. One with no queue is deleted when every queue has confirmed. */
  readonly rows: readonly { readonly id: string; readonly queue: string | undefined }[];
}
