import { TRANSPORT_LOGS } from '../../logs.js';
import { EARLIEST } from '../cluster/cluster.js';
import { REQUEST_TIMEOUT_MS } from '../cluster/connection.js';
import { Pool } from '../cluster/pool.js';
import { decodeFetch, type Fetched } from '../protocol/fetch-response.js';
import { errorOf } from '../protocol/kafkajs.js';
import { byTopic } from './by-topic.js';
import { type Cursor, partitionName } from './cursor.js';
import { backoffMs } from './pace.js';
import { Signal } from './signal.js';
import type { Source } from './source.js';

/** The broker answers as soon as it has a record, so this only paces an idle consumer. */
const WAIT_MS = 2000;
// A batch above these limits still comes whole when its partition is asked for first, which each is in turn.
const PARTITION_BYTES = 1024 * 1024;
const FETCH_BYTES = 4 * 1024 * 1024;
const REFILL_BELOW_BYTES = 1024 * 1024;

/** Keeps the cursors' buffers filled, with one loop for each broker that leads any of them. */
export class Fetcher {
  readonly #source: Source;
  readonly #reload: () => Promise<void>;
  readonly #pool: Pool;
  /** The running loops, and why each is failing. */
  readonly #loops = new Map<number, unknown>();
  readonly #closing = new Signal();
  #closed = false;

  constructor(source: Source, reload: () => Promise<void>) {
    this.#reload = reload;
    this.#source = source;
    this.#pool = new Pool(source.cluster.settings);
  }

  get failure(): unknown {
    return [...this.#loops.values()].find(Boolean);
  }

  /** Call when partitions or their leaders may have changed. */
  follow(): void {
    for (const cursor of this.#source.dispatcher.cursors.values()) {
      const leader = this.#leaderOf(cursor);
      if (this.#closed || this.#loops.has(leader)) continue;
      this.#loops.set(leader, undefined);
      void this.#run(leader);
    }
  }

  /** Call after a rebalance, so that new partitions do not wait out a fetch of the old ones. */
  restart(): void {
    this.#pool.interrupt();
    this.follow();
  }

  close(): void {
    this.#closed = true;
    this.#pool.close();
    this.#closing.notify();
    this.#source.dispatcher.drained.notify();
  }

  #leaderOf({ topic, partition }: Cursor): number {
    return this.#source.selection.layouts.get(topic)?.leaders[partition] ?? -1;
  }

  async #run(leader: number): Promise<void> {
    const { dispatcher } = this.#source;
    for (let turn = 0, failures = 0; !this.#closed; ) {
      const cursors = [...dispatcher.cursors.values()].filter((cursor) => this.#leaderOf(cursor) === leader);
      if (cursors.length === 0) break;
      if (cursors.reduce((sum, cursor) => sum + cursor.bufferedBytes, 0) >= REFILL_BELOW_BYTES) {
        this.#loops.set(leader, undefined);
        await dispatcher.drained.wait(WAIT_MS);
        continue;
      }
      cursors.push(...cursors.splice(0, turn++ % cursors.length));
      try {
        await this.#fetch(leader, cursors, failures === 0 && cursors.every((cursor) => cursor.fetchedOnce));
        failures = 0;
        this.#loops.set(leader, undefined);
      } catch (error) {
        // One failure is routine: a leader has moved, or a new topic is not ready.
        if (failures > 0) this.#loops.set(leader, error);
        if (!this.#closed) await this.#closing.wait(backoffMs(failures++));
        await this.#reload();
      }
    }
    this.#loops.delete(leader);
    this.follow();
  }

  async #fetch(leader: number, cursors: readonly Cursor[], wait: boolean): Promise<void> {
    const { cluster, dispatcher } = this.#source;
    const asked = new Map(cursors.map((cursor) => [cursor.name, { cursor, fetchOffset: cursor.fetchOffset }]));
    const fields = {
      maxWaitTime: wait ? WAIT_MS : 0,
      minBytes: 1,
      maxBytes: FETCH_BYTES,
      topics: byTopic(cursors, ({ partition, fetchOffset }) => ({ partition, fetchOffset, maxBytes: PARTITION_BYTES })),
    };
    const answer = await this.#pool.to(cluster.addressOf(leader)).request<{ partitions: Fetched[] }>('Fetch', fields, {
      timeoutMs: WAIT_MS + REQUEST_TIMEOUT_MS,
      adapt: ({ request }) => ({ request, response: { decode: decodeFetch, parse: (decoded) => decoded } }),
    });
    const failed: [Cursor, number][] = [];
    for (const fetched of answer.partitions) {
      const { cursor, fetchOffset } = asked.get(partitionName(fetched.topic, fetched.partition)) ?? {};
      // While leadership moves, two loops may ask for the same records.
      if (!cursor || cursor.revoked || cursor.fetchOffset !== fetchOffset) continue;
      if (fetched.errorCode === 0) cursor.add(fetched);
      else failed.push([cursor, fetched.errorCode]);
    }
    dispatcher.dispatch();
    const errors = failed.map(([cursor, code]) => ({ cursor, error: errorOf(code) }));
    await Promise.all(
      errors.map(({ cursor, error }) =>
        error.type === 'OFFSET_OUT_OF_RANGE'
          ? this.#rewind(cursor)
          : Promise.reject(new Error(`topic ${cursor.topic}: ${error.message}`, { cause: error })),
      ),
    );
  }

  /** Goes on from the oldest record there is, never from the newest: a repeat is safe and a gap is not. */
  async #rewind(cursor: Cursor): Promise<void> {
    const { selection, cluster, dispatcher, log } = this.#source;
    const { topic, partition, fetchOffset } = cursor;
    const layout = selection.layouts.get(topic);
    if (!layout) return;
    const offset = (await cluster.offsetsOf(topic, layout, [partition], EARLIEST)).get(partition) ?? 0;
    // The topic may have been replaced, which revokes the cursor.
    await this.#reload();
    if (cursor.revoked) return;
    if (fetchOffset > 0) {
      log.coded(TRANSPORT_LOGS.kafkaOffsetGone, { topic, partition, wanted: fetchOffset, offset });
    }
    // What was fetched before the log's start moved is still good.
    if (offset > fetchOffset) cursor.fetchOffset = Math.max(cursor.fetchOffset, offset);
    else dispatcher.own(cursor.rewoundTo(offset));
  }
}
