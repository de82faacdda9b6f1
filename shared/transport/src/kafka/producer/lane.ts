import { BATCH_OVERHEAD_BYTES, type Measured, RECORD_OVERHEAD_BYTES } from '../protocol/produce-request.js';

/** One call of `publish`. */
export interface Publication {
  unconfirmed: number;
  resolve(): void;
  reject(error: unknown): void;
}

const BATCH_BYTES = 1024 * 1024;

/** The records that wait for one partition. Only one batch of them is ever under way, which keeps their order. */
export class Lane {
  readonly topic: string;
  readonly partition: number;
  busy = false;
  failingSince: number | undefined;
  /** Lowered when the broker finds a batch too large, as its limit is not always ours to see. */
  batchBytes = BATCH_BYTES;
  #records: Measured[] = [];
  #publications: Publication[] = [];

  constructor(topic: string, partition: number) {
    this.topic = topic;
    this.partition = partition;
  }

  get empty(): boolean {
    return this.#records.length === 0;
  }

  add(record: Measured, publication: Publication): void {
    this.#records.push(record);
    this.#publications.push(publication);
  }

  /** The first records that fit a batch, and at least one. They stay until confirmed. */
  peek(maxBatchBytes: number): Measured[] {
    let room = Math.min(this.batchBytes, maxBatchBytes) - BATCH_OVERHEAD_BYTES;
    let count = 0;
    for (const record of this.#records) {
      room -= RECORD_OVERHEAD_BYTES + record.bytes;
      if (room < 0 && count > 0) break;
      count++;
    }
    return this.#records.slice(0, count);
  }

  confirm(count: number): void {
    this.failingSince = undefined;
    for (const publication of this.#remove(count)) if (--publication.unconfirmed === 0) publication.resolve();
  }

  /** Fails all by default, so that no record overtakes one that its publisher will send again. */
  fail(error: unknown, count = this.#records.length): void {
    this.failingSince = undefined;
    for (const publication of new Set(this.#remove(count))) publication.reject(error);
  }

  #remove(count: number): Publication[] {
    this.#records.splice(0, count);
    return this.#publications.splice(0, count);
  }
}
