import { UsageError } from '@vetro/core';
import { type Database, internalSql, readStreamProgress, type StreamKey, type StreamProgress } from '@vetro/store';
import { StreamLease } from './lease.js';

/** Where the offsets of one broker's streams are kept. */
export class StreamOffsets {
  readonly #database: Database | undefined;
  readonly #broker: string;

  constructor(database: Database | undefined, broker: string) {
    this.#database = database;
    this.#broker = broker;
  }

  keyOf(stream: string, group: string): StreamKey {
    return { broker: this.#broker, stream, group };
  }

  leaseOf(key: StreamKey): StreamLease {
    if (this.#database) return new StreamLease(this.#database, key);
    throw new UsageError(`${key.stream} is a stream, and its offset needs a database. Open the transport with one`);
  }

  async read(stream: string, group: string): Promise<StreamProgress | undefined> {
    return this.#database && readStreamProgress(internalSql(this.#database), this.keyOf(stream, group));
  }
}
