import { reasonOf } from '@vetro/core';
import { IllegalOperationError } from 'amqplib';
import { bodyFailureOf, encodingFailure, retryable } from '../failures.js';
import type { OrderGuard } from '../order-guard.js';
import type { Publication } from '../publication.js';
import type { PublishFailure } from '../publish-error.js';
import type { Outgoing } from '../transport.js';
import type { Confirms } from './confirms.js';
import { exchangeTitle } from './exchanges.js';
import type { Queues } from './queues.js';
import { unroutable } from './returns.js';

/** A message that waits for its result. */
export interface PendingMessage {
  readonly message: Outgoing;
  readonly publication: Publication;
  readonly destination: Destination;
  /** Its place in the order of the destination's messages. */
  readonly sequence: number;
  /** The destination's `returns` when it was last written. */
  returnsBefore: number;
  resends: number;
  /** An exchange has returned it since it was last written. */
  isReturned: boolean;
}

/** What a destination needs of the publisher. */
export interface DestinationContext {
  /** Undefined if the destination is an exchange. */
  readonly queues: Queues | undefined;
  readonly guard: OrderGuard<string>;
  /** Rejects while nothing can be published, as during an alarm. */
  channel(): Promise<Confirms<PendingMessage>>;
  maxBodyBytes(): number;
  onIdle(queue: string): void;
}

const MAX_RESENDS = 3;
/** How long after its last nack a queue is treated as nearly full. */
const NEARLY_FULL_MS = 10_000;
/** A pack holds envelopes of many keys, so all packs count as having this one key. */
const ANY_KEY = Symbol('any key');

/** Publishes the messages of one queue or exchange in order. Whatever it waits for, it delays no other destination. */
export class Destination {
  readonly #queue: string;
  readonly #context: DestinationContext;
  /** Messages that have not been written yet, in order. */
  #waiting: PendingMessage[] = [];
  /** Messages that must be written again, ahead of the waiting messages. */
  #toResend: PendingMessage[] = [];
  #inFlight = 0;
  #isPreparing = false;
  /** True from a return or a resend until nothing is in flight. */
  #isRepairing = false;
  #nextSequence = 0;
  /** How many messages the broker has returned because the queue was missing. */
  #returns = 0;
  /** The latest retryable failure. A message that was accepted before it is not resent, as it could overtake. */
  #lastFailure: { failure: PublishFailure; beforeSequence: number } | undefined;
  #nearlyFull: NodeJS.Timeout | undefined;
  /** Its latest answer was a nack, so one message at a time finds out whether it has room again. */
  #isRefusing = false;

  constructor(queue: string, context: DestinationContext) {
    this.#queue = queue;
    this.#context = context;
  }

  add(message: Outgoing, publication: Publication): void {
    const sequence = this.#nextSequence++;
    this.#waiting.push({
      message,
      publication,
      destination: this,
      sequence,
      returnsBefore: 0,
      resends: 0,
      isReturned: false,
    });
    this.#advance();
  }

  /** Whether a message of the publication is still to be written. */
  holds(publication: Publication): boolean {
    return [...this.#toResend, ...this.#waiting].some((entry) => entry.publication === publication);
  }

  /** A return does not say which message it answers, so every message that is in flight counts as returned. */
  noteReturn(): void {
    this.#returns++;
    this.#isRepairing = this.#inFlight > 0;
  }

  confirm(entry: PendingMessage): void {
    if (entry.isReturned) this.refuse(entry, unroutable(entry.message));
    else if (entry.returnsBefore === this.#returns) {
      this.#isRefusing = false;
      entry.publication.confirm();
      this.#land();
    } else if (this.#isDeclared()) this.resend(entry, `the queue ${this.#queue} keeps vanishing`);
    else this.fail(entry, `the queue ${this.#queue} does not exist`);
  }

  nack(entry: PendingMessage): void {
    this.#nearlyFull ??= setTimeout(() => {
      this.#nearlyFull = undefined;
      this.#advance();
    }, NEARLY_FULL_MS).unref();
    this.#nearlyFull.refresh();
    this.#isRefusing = true;
    const refuser = this.#context.queues ? `the queue ${this.#queue}` : `a queue of ${exchangeTitle(this.#queue)}`;
    this.fail(entry, `${refuser} refused a message, as a full queue does`);
  }

  /** Writes a message that was in flight again. If that cannot be done, the message fails with the reason. */
  resend(entry: PendingMessage, reason: string): void {
    if (this.#lastFailure && entry.sequence < this.#lastFailure.beforeSequence) {
      this.fail(entry, this.#lastFailure.failure.reason);
    } else if (entry.resends++ === MAX_RESENDS) this.fail(entry, reason);
    else {
      this.#toResend.push(entry);
      this.#isRepairing = true;
      this.#land();
    }
  }

  /** Gives a message that was in flight a permanent failure. The messages after it carry on. */
  refuse(entry: PendingMessage, failure: PublishFailure): void {
    entry.publication.fail(entry.message, failure);
    this.#land();
  }

  /** Gives a message that was in flight a retryable failure. */
  fail(entry: PendingMessage, reason: string): void {
    this.#context.guard.fail(this.#queue, entry.publication, entry.message, retryable(reason));
    this.failUnwritten(reason);
    this.#land();
  }

  /** Fails all that is still to be written, so that none of it overtakes a message that its caller will send again. */
  failUnwritten(reason: string, cause?: unknown): void {
    const failure = retryable(reason);
    this.#lastFailure = { failure, beforeSequence: this.#nextSequence };
    for (const { publication, message } of [...this.#toResend.splice(0), ...this.#waiting.splice(0)]) {
      this.#context.guard.fail(this.#queue, publication, message, failure, cause);
    }
  }

  /** Any other queue belongs to a caller: it may be exclusive, and must not be made again once the caller has gone. */
  #isDeclared(): boolean {
    return this.#context.queues?.specs.has(this.#queue) === true;
  }

  /** Notes that a message is no longer in flight. */
  #land(): void {
    if (--this.#inFlight === 0) this.#advance();
  }

  /**
   * Messages are normally written without waiting for earlier confirmations. They do wait while an earlier message may
   * have to be sent again, which is so after a return and while the queue is nearly full.
   */
  #mustWait(): boolean {
    return this.#inFlight > 0 && (this.#isRepairing || this.#nearlyFull !== undefined);
  }

  #advance(): void {
    if (this.#inFlight === 0) this.#isRepairing = false;
    if (this.#isPreparing || this.#mustWait()) return;
    if (this.#waiting.length > 0 || this.#toResend.length > 0) void this.#prepareAndWrite();
    else if (this.#inFlight === 0 && !this.#nearlyFull) this.#context.onIdle(this.#queue);
  }

  async #prepareAndWrite(): Promise<void> {
    this.#isPreparing = true;
    try {
      if (this.#isDeclared()) await this.#context.queues?.ensure(this.#queue);
      const channel = await this.#context.channel();
      if (channel.isOpen && !this.#mustWait()) this.#write(channel);
    } catch (error) {
      const title = this.#context.queues ? this.#queue : exchangeTitle(this.#queue);
      this.failUnwritten(`cannot publish to ${title}: ${reasonOf(error)}`, error);
    }
    this.#isPreparing = false;
    this.#advance();
  }

  #write(channel: Confirms<PendingMessage>): void {
    if (this.#toResend.length > 0) {
      const again = this.#toResend.splice(0).sort((a, b) => a.sequence - b.sequence);
      this.#waiting = again.concat(this.#waiting);
    }
    const fitting = this.#nearlyFull ? countUntilKeyRepeats(this.#waiting) : this.#waiting.length;
    const count = this.#nearlyFull && this.#isRefusing ? Math.min(fitting, 1) : fitting;
    const maxBodyBytes = this.#context.maxBodyBytes();
    let done = 0;
    try {
      for (; done < count; done++) this.#writeOne(channel, this.#waiting[done] as PendingMessage, maxBodyBytes);
    } finally {
      this.#waiting.splice(0, done);
    }
  }

  #writeOne(channel: Confirms<PendingMessage>, entry: PendingMessage, maxBodyBytes: number): void {
    const { message, publication } = entry;
    const failure = bodyFailureOf(message, maxBodyBytes);
    if (failure) {
      publication.fail(message, failure);
      return;
    }
    try {
      channel.write(entry);
      entry.returnsBefore = this.#returns;
      entry.isReturned = false;
      this.#inFlight++;
    } catch (error) {
      // This is how amqplib says that the channel or the connection is closing, which is not the message's fault.
      if (error instanceof IllegalOperationError) throw error;
      publication.fail(message, encodingFailure(this.#queue, error), error);
    }
  }
}

/**
 * A nearly full queue may refuse one message and accept the next, because a consumer has made room in between. So it
 * is sent only one message of each key at a time.
 */
function countUntilKeyRepeats(entries: readonly PendingMessage[]): number {
  const keys = new Set<string | symbol>();
  for (const [index, { message }] of entries.entries()) {
    const key = message.count === undefined ? message.key : ANY_KEY;
    if (key === undefined) continue;
    if (keys.has(key)) return index;
    keys.add(key);
  }
  return entries.length;
}
