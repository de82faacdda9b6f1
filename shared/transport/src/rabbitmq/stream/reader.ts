import { ChurningSet, type Log, reasonOf } from '@vetro/core';
import type { StreamKey, StreamProgress } from '@vetro/store';
import type { Message } from 'amqplib';
import type { ForeignQueueSpec } from '../../endpoints.js';
import { TRANSPORT_LOGS } from '../../logs.js';
import type { Connection } from '../connection.js';
import { GapReporter } from './gaps.js';
import type { StreamLease } from './lease.js';
import { landmarkOf, offsetOf, startArguments } from './probes.js';
import { findStart } from './start.js';

/** How many offsets past the newest message are reserved, so that a delivery seldom waits for the database. */
const RESERVED_AHEAD = 1024;

export interface StreamContext {
  readonly connection: Connection;
  readonly key: StreamKey;
  readonly lease: StreamLease;
  readonly log: Log;
  /** More deliveries may be handed over. */
  wake(): void;
  /** Ends the channel. With no reason, nothing is wrong. */
  end(reason?: string): void;
}

/**
 * Follows one channel's way through a stream, from the claim of the lease to its release.
 *
 * A stream never marks a message as redelivered. So the reader stores `startedBelow` before it hands over any message
 * below that offset, and the next reader marks those messages itself.
 */
export class StreamReader {
  consumeArguments: Record<string, unknown> = {};
  readonly #context: StreamContext;
  readonly #gaps: GapReporter;
  /** The progress at which this reader began. */
  #base: StreamProgress;
  #isUnverified = false;
  #firstOffset: number | undefined;
  #newest: Message | undefined;
  #newestOffset = -1;
  #handedBelow = 0;
  #reservedBelow = 0;
  /** In rising order. */
  readonly #unacknowledged = new ChurningSet<number>();

  constructor(context: StreamContext, stored: StreamProgress) {
    this.#context = context;
    this.#base = stored;
    this.#gaps = new GapReporter(context.connection, context.key.stream, context.log);
    context.lease.keep({
      progress: () => this.#progress(this.#newest ? this.#newestOffset + 1 + RESERVED_AHEAD : 0),
      onSaved: ({ startedBelow }) => {
        this.#reservedBelow = startedBelow;
        this.#reserve();
        context.wake();
      },
      onLost: context.end,
    });
  }

  /** Chooses the starting point and stores it. */
  async open(start: ForeignQueueSpec['start']): Promise<void> {
    const { connection, key, lease, log } = this.#context;
    const { progress, from, isUnverified = false } = await findStart(connection, key.stream, this.#base, start);
    if (progress.generation !== this.#base.generation)
      log.coded(TRANSPORT_LOGS.rabbitStreamRecreated, { queue: key.stream, offset: this.#base.nextOffset });
    // A save that is under way carries the old progress, so it has to finish before the new one can be stored.
    await lease.save();
    this.#base = progress;
    this.#isUnverified = isUnverified;
    this.consumeArguments = startArguments(from);
    await lease.save();
  }

  /** Notes a message from the broker, and returns its offset. Undefined means that the channel has been ended. */
  arrive(message: Message): number | undefined {
    const offset = offsetOf(message);
    if (!Number.isSafeInteger(offset)) return void this.#context.end('the queue is no longer a stream');
    // Now that the stream has a message, the next channel can tell whether it is the same stream.
    if (this.#isUnverified && offset <= (this.#base.landmark?.offset ?? -1)) return void this.#context.end();
    const wanted = this.#newest ? this.#newestOffset + 1 : this.#base.nextOffset;
    if (wanted !== null && offset > wanted) this.#gaps.note(wanted, offset);
    this.#firstOffset ??= offset;
    this.#newest = message;
    this.#newestOffset = offset;
    this.#reserve();
    return offset;
  }

  positionOf(offset: number): string {
    const { broker, stream } = this.#context.key;
    return `${broker && `${broker}/`}${stream}:${this.#base.generation}:${offset}`;
  }

  isRedelivered(offset: number): boolean {
    return offset < this.#base.startedBelow;
  }

  /** Notes that a message goes to the subscriber. Returns false, and notes nothing, if the message has to wait. */
  handOver(offset: number): boolean {
    if (offset >= this.#reservedBelow || !this.#context.lease.isHeld) return false;
    this.#unacknowledged.add(offset);
    this.#handedBelow = offset + 1;
    return true;
  }

  noteAck(offset: number): void {
    this.#unacknowledged.delete(offset);
  }

  /** Stores the exact progress and releases the lease. Nothing may be handed over afterwards. It never rejects. */
  async close(): Promise<void> {
    const { key, lease, log } = this.#context;
    const released = lease.release(this.#progress(this.#handedBelow)).catch((error: unknown) => {
      log.coded(TRANSPORT_LOGS.rabbitOffsetNotStored, { queue: key.stream, reason: reasonOf(error) });
    });
    await Promise.all([released, this.#gaps.flush()]);
  }

  #reserve(): void {
    if (!this.#newest || this.#newestOffset + RESERVED_AHEAD / 2 < this.#reservedBelow) return;
    // The lease tries again by itself, and ends the channel if it keeps failing.
    this.#context.lease.save().catch(() => {});
  }

  #progress(startedBelow: number): StreamProgress {
    const base = this.#base;
    const unread = this.#handedBelow > 0 ? this.#handedBelow : (base.nextOffset ?? this.#firstOffset ?? null);
    return {
      generation: base.generation,
      nextOffset: this.#unacknowledged.oldest ?? unread,
      startedBelow: Math.max(base.startedBelow, startedBelow),
      landmark: this.#newest ? landmarkOf(this.#newest) : base.landmark,
    };
  }
}
