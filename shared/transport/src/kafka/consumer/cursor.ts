import { createHash } from 'node:crypto';
import { ChurningSet } from '@vetro/core';
import type { Batch, Fetched } from '../protocol/fetch-response.js';
import { type KafkaRecord, recordsOf, UNREADABLE_HEADER } from '../protocol/records.js';
import type { Checkpoint, TopicCheckpoint } from './checkpoint.js';
import { clipRanges, type OffsetRange } from './offset-ranges.js';

const MIN_LEAD_RECORDS = 32;

export const partitionName = (topic: string, partition: number): string => `${topic}:${partition}`;

/** A position may serve as a message's id, whose length is limited. */
function shortened(topic: string): string {
  if (topic.length <= 100) return topic;
  return `${topic.slice(0, 80)}~${createHash('sha256').update(topic).digest('hex').slice(0, 16)}`;
}

export interface CursorOptions {
  readonly maxDecompressedBytes: number;
  /** Each record is one message, whatever its headers say. */
  readonly isForeign: boolean;
}

/** Our place in one partition while we own it: what is fetched, delivered, acknowledged and committed. */
export class Cursor {
  readonly topic: string;
  readonly partition: number;
  readonly name: string;
  /** What the position of each of its records begins with. */
  readonly positionPrefix: string;
  fetchOffset: number;
  /** Fetched, and not yet being delivered. */
  bufferedBytes = 0;
  /** The size in memory of the batch being delivered. */
  openBytes = 0;
  /** False until a fetch has told us where the partition ends. */
  fetchedOnce = false;
  revoked = false;
  readonly #options: CursorOptions;
  readonly #startedAt: number | undefined;
  /** In order of delivery, so the first is the lowest. */
  readonly #unacknowledged = new ChurningSet<number>();
  /** Each with the offset that was asked for: a fetch returns whole batches, which may begin earlier. */
  #batches: (Batch & { from: number })[] = [];
  #from = 0;
  #records: Iterator<KafkaRecord, undefined> | undefined;
  #head: KafkaRecord | undefined;
  /** The offset after the last one delivered. */
  #next: number;
  #inheritedCeiling: number;
  /** What earlier owners acknowledged and we have not passed yet. Kept last first, to be taken from the end. */
  #inheritedAcks: OffsetRange[];
  #ceiling = 0;
  #committed = -1;
  #envelopesPerRecord = 1;

  constructor(
    { topic, partition, offset, ceiling, acknowledged = [], startedAt }: TopicCheckpoint,
    options: CursorOptions,
  ) {
    this.topic = topic;
    this.partition = partition;
    this.name = partitionName(topic, partition);
    this.positionPrefix = partitionName(options.isForeign ? shortened(topic) : topic, partition);
    this.fetchOffset = offset;
    this.#next = offset;
    this.#inheritedCeiling = ceiling;
    this.#inheritedAcks = acknowledged.toReversed();
    this.#startedAt = startedAt;
    this.#options = options;
  }

  /** A cursor that reads the partition again from an earlier offset. */
  rewoundTo(offset: number): Cursor {
    const { topic, partition, fetchOffset } = this;
    return new Cursor({ topic, partition, offset, ceiling: fetchOffset, startedAt: this.#startedAt }, this.#options);
  }

  add({ batches, endOffset, highWatermark }: Fetched): void {
    if (!this.fetchedOnce) {
      // If the log has been truncated, the offsets past its end will belong to new records.
      this.#inheritedCeiling = Math.min(this.#inheritedCeiling, highWatermark);
      this.#inheritedAcks = clipRanges(this.#inheritedAcks, 0, highWatermark);
    }
    this.fetchedOnce = true;
    for (const batch of batches) this.bufferedBytes += batch.bytes.length;
    // Kept last first, to be taken from the end.
    this.#batches = batches
      .map((batch) => ({ ...batch, from: this.fetchOffset }))
      .reverse()
      .concat(this.#batches);
    this.fetchOffset = Math.max(this.fetchOffset, endOffset ?? 0);
  }

  /** The next record, unless there is none or it lies above the committed ceiling. */
  take(): KafkaRecord | undefined {
    const record = this.#peek();
    if (!record || record.offset >= this.#ceiling) return undefined;
    this.#head = undefined;
    this.#next = record.offset + 1;
    this.#unacknowledged.add(record.offset);
    if (this.#options.isForeign) record.properties.count = 1;
    this.#envelopesPerRecord += (record.properties.count - this.#envelopesPerRecord) / 8;
    return record;
  }

  acknowledge(offset: number): void {
    this.#unacknowledged.delete(offset);
  }

  mayHaveStarted(offset: number): boolean {
    return offset < this.#inheritedCeiling;
  }

  get hasProgress(): boolean {
    return this.#acknowledgedTo() !== this.#committed;
  }

  nearsCeiling(leadEnvelopes: number): boolean {
    return this.#ceiling - this.#next < this.#leadRecords(leadEnvelopes) / 2;
  }

  /** What to commit. With no lead, the ceiling says exactly what was delivered. */
  checkpoint(leadEnvelopes: number): TopicCheckpoint {
    const lead = leadEnvelopes > 0 ? this.#leadRecords(leadEnvelopes) : 0;
    const ceiling = Math.max(this.#next + lead, this.#inheritedCeiling);
    // Until the answer comes, the broker may hold either ceiling.
    this.#ceiling = Math.min(this.#ceiling, ceiling);
    const { topic, partition } = this;
    return { topic, partition, offset: this.#acknowledgedTo(), ceiling, startedAt: this.#startedAt };
  }

  /** What to commit for the next owner: exactly what was delivered, and what of it is acknowledged. */
  handOver(): TopicCheckpoint {
    const checkpoint = this.checkpoint(0);
    const acknowledged: OffsetRange[] = [];
    let start = checkpoint.offset;
    for (const end of [...this.#unacknowledged, this.#next]) {
      if (start < end) acknowledged.push({ start, end });
      start = end + 1;
    }
    const ahead = clipRanges(this.#inheritedAcks.toReversed(), this.#next, Number.POSITIVE_INFINITY);
    return { ...checkpoint, acknowledged: acknowledged.concat(ahead) };
  }

  committed({ offset, ceiling }: Checkpoint): void {
    this.#committed = offset;
    this.#ceiling = ceiling;
  }

  revoke(): void {
    this.revoked = true;
    this.#batches = [];
    this.#records = undefined;
    this.#head = undefined;
    this.bufferedBytes = 0;
  }

  #acknowledgedTo(): number {
    return this.#unacknowledged.oldest ?? this.#next;
  }

  #leadRecords(leadEnvelopes: number): number {
    return Math.max(MIN_LEAD_RECORDS, Math.ceil(leadEnvelopes / this.#envelopesPerRecord));
  }

  #wasAcknowledged({ offset, properties }: KafkaRecord): boolean {
    let range = this.#inheritedAcks.at(-1);
    while (range && range.end <= offset) {
      this.#inheritedAcks.pop();
      range = this.#inheritedAcks.at(-1);
    }
    // An unreadable batch has only its last offset here. The earlier owner may have read it and left other records open.
    return range !== undefined && range.start <= offset && !properties.headers[UNREADABLE_HEADER];
  }

  #peek(): KafkaRecord | undefined {
    while (!this.#head) {
      const record = this.#records?.next().value;
      this.openBytes = record?.batch.length ?? 0;
      if (record) {
        if (record.offset >= this.#from && !this.#wasAcknowledged(record)) this.#head = record;
        continue;
      }
      const batch = this.#batches.pop();
      this.#records = batch && recordsOf(batch, this.#options.maxDecompressedBytes);
      if (!batch) break;
      this.#from = batch.from;
      this.bufferedBytes -= batch.bytes.length;
    }
    // Steps over gaps: compacted records, aborted transactions and their markers, and acknowledged records.
    this.#next = this.#head?.offset ?? this.fetchOffset;
    return this.#head;
  }
}
