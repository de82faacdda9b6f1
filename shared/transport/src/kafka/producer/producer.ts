import { setTimeout as sleep } from 'node:timers/promises';
import { reasonOf } from '@vetro/core';
import type { Outgoing } from '../../transport.js';
import type { Cluster } from '../cluster/cluster.js';
import { REQUEST_TIMEOUT_MS } from '../cluster/connection.js';
import { Pool } from '../cluster/pool.js';
import type { Topic, Topics } from '../cluster/topics.js';
import { headersOf } from '../protocol/headers.js';
import { type BrokerError, errorOf, typeOf } from '../protocol/kafkajs.js';
import { encodeProduce, type Measured, measure } from '../protocol/produce-request.js';
import { Lane, type Publication } from './lane.js';
import { partitionOf } from './partitioner.js';

interface Batch {
  readonly lane: Lane;
  readonly topic: string;
  readonly partition: number;
  readonly records: Measured[];
}

interface Answer {
  topics: { topicName: string; partitions: { partition: number; errorCode: number }[] }[];
}

const REQUEST_BYTES = 4 * 1024 * 1024;
/** Long enough to ride out a change of leader. */
const RETRY_FOR_MS = 3000;
const RETRY_DELAY_MS = 100;

const bytesOf = (records: readonly Measured[]): number => records.reduce((sum, record) => sum + record.bytes, 0);

/** Sends at once to a broker that is free. What is published meanwhile shares that broker's next request. */
export class Producer {
  readonly #cluster: Cluster;
  readonly #topics: Topics;
  readonly #pool: Pool;
  readonly #lanes = new Map<string, Lane[]>();
  /** Lanes with records, the one that has waited longest first. */
  readonly #waiting = new Set<Lane>();
  readonly #busyBrokers = new Set<number>();
  #lookups: Promise<unknown> | undefined;
  #scheduled = false;
  #closed = false;
  #turn = Math.floor(Math.random() * 1000);

  constructor(cluster: Cluster, topics: Topics) {
    this.#cluster = cluster;
    this.#topics = topics;
    this.#pool = new Pool(cluster.settings);
  }

  publish(messages: readonly Outgoing[]): Promise<void> {
    if (messages.length === 0) return Promise.resolve();
    const names = new Set<string>();
    for (const message of messages) names.add(message.queue);
    const unknown = [...names].filter((name) => !this.#topics.cached(name));
    return new Promise((resolve, reject) => {
      const enqueue = (): void => this.#enqueue(messages, { unconfirmed: messages.length, resolve, reject });
      if (unknown.length === 0 && !this.#lookups) return enqueue();
      // Later calls queue behind one that must first look its topic up.
      const loaded = Promise.all(unknown.map((name) => this.#topics.load(name))).then(() => true, reject);
      const lookups = Promise.all([loaded, this.#lookups])
        .then(([found]) => found && enqueue())
        .catch(reject)
        .finally(() => {
          if (this.#lookups === lookups) this.#lookups = undefined;
        });
      this.#lookups = lookups;
    });
  }

  close(): void {
    this.#closed = true;
    this.#pool.close();
  }

  #topic(name: string): Topic {
    return this.#topics.cached(name) as Topic;
  }

  #enqueue(messages: readonly Outgoing[], publication: Publication): void {
    const records = messages.map((message) => measure(message.key, message.body, headersOf(message)));
    let topic: string | undefined;
    let partitions = 0;
    let lanes: Lane[] = [];
    for (const [index, { queue, key }] of messages.entries()) {
      if (queue !== topic) {
        topic = queue;
        partitions = this.#topic(queue).leaders.length;
        lanes = this.#lanes.get(queue) ?? [];
        this.#lanes.set(queue, lanes);
        while (lanes.length < partitions) lanes.push(new Lane(queue, lanes.length));
      }
      const lane = lanes[key === undefined ? this.#turn++ % partitions : partitionOf(key, partitions)] as Lane;
      if (lane.empty) this.#waiting.add(lane);
      lane.add(records[index] as Measured, publication);
    }
    if (this.#scheduled) return;
    this.#scheduled = true;
    queueMicrotask(() => this.#flush());
  }

  #flush(): void {
    this.#scheduled = false;
    const requests = new Map<number, { batches: Batch[]; bytes: number }>();
    for (const lane of [...this.#waiting]) {
      if (lane.empty) this.#waiting.delete(lane);
      if (lane.empty || lane.busy) continue;
      const { leaders, maxBatchBytes } = this.#topic(lane.topic);
      const leader = leaders[lane.partition] ?? -1;
      const request = requests.get(leader) ?? { batches: [], bytes: 0 };
      if (this.#busyBrokers.has(leader) || request.bytes >= REQUEST_BYTES) continue;
      const records = lane.peek(maxBatchBytes);
      request.batches.push({ lane, topic: lane.topic, partition: lane.partition, records });
      request.bytes += bytesOf(records);
      requests.set(leader, request);
      lane.busy = true;
      this.#waiting.delete(lane);
      this.#waiting.add(lane);
    }
    for (const [leader, { batches }] of requests) void this.#send(leader, batches);
  }

  async #send(leader: number, batches: readonly Batch[]): Promise<void> {
    const sentAt = performance.now();
    this.#busyBrokers.add(leader);
    const outcome = await this.#request(leader, batches).catch((error: unknown) => ({ error }));
    for (const batch of batches) {
      const error = 'error' in outcome ? outcome.error : errorIn(outcome, batch);
      if (error) {
        batch.lane.failingSince ??= sentAt;
        void this.#recover(batch, error);
      } else {
        batch.lane.confirm(batch.records.length);
        batch.lane.busy = false;
      }
    }
    this.#busyBrokers.delete(leader);
    this.#flush();
  }

  async #request(leader: number, batches: readonly Batch[]): Promise<Answer> {
    const connection = this.#pool.to(this.#cluster.addressOf(leader));
    const body = encodeProduce(batches, REQUEST_TIMEOUT_MS - 2000, Date.now());
    return connection.request<Answer>(
      'Produce',
      { acks: -1, topicData: [] },
      {
        keepErrors: true,
        adapt: (exchange) => ({ ...exchange, body }),
      },
    );
  }

  async #recover({ lane, records }: Batch, error: unknown): Promise<void> {
    const failure = (detail = ''): Error =>
      new Error(`topic ${lane.topic}: ${reasonOf(error)}${detail}`, { cause: error });
    const overdue = performance.now() - (lane.failingSince ?? 0) > RETRY_FOR_MS;
    // If this fails, so will the next attempt.
    const reloaded = this.#topics.load(lane.topic).catch(() => {});
    if (typeOf(error) === 'MESSAGE_TOO_LARGE' || typeOf(error) === 'RECORD_LIST_TOO_LARGE') {
      if (records.length > 1) lane.batchBytes = bytesOf(records) / 2;
      else lane.fail(failure(` (a message of ${bytesOf(records)} bytes is too large; see max.message.bytes)`), 1);
    } else if (this.#closed || overdue || (typeOf(error) && !(error as BrokerError).retriable)) {
      lane.fail(failure());
    } else {
      await Promise.all([reloaded, sleep(RETRY_DELAY_MS)]);
    }
    lane.busy = false;
    queueMicrotask(() => this.#flush());
  }
}

function errorIn({ topics }: Answer, { topic, partition }: Batch): Error | undefined {
  const answer = topics
    .find((each) => each.topicName === topic)
    ?.partitions.find((each) => each.partition === partition);
  return answer?.errorCode === 0 ? undefined : errorOf(answer?.errorCode ?? -1);
}
