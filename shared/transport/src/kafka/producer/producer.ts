import { setTimeout as sleep } from 'node:timers/promises';
import { isUsageError, reasonOf } from '@vetro/core';
import type { ForeignOutgoing } from '../../endpoints.js';
import { bodyFailureOf, encodingFailure, refusal, retryable, tooLarge } from '../../failures.js';
import { OrderGuard } from '../../order-guard.js';
import { Publication } from '../../publication.js';
import type { PublishFailure } from '../../publish-error.js';
import type { Outgoing } from '../../transport.js';
import type { Cluster } from '../cluster/cluster.js';
import { REQUEST_TIMEOUT_MS } from '../cluster/connection.js';
import { Pool } from '../cluster/pool.js';
import type { Topic, Topics } from '../cluster/topics.js';
import { headersOf } from '../protocol/headers.js';
import { type BrokerError, errorOf, typeOf } from '../protocol/kafkajs.js';
import { encodeProduce, type Measured, measure } from '../protocol/produce-request.js';
import { parseReplyAddress, type ReplyAddress } from '../protocol/reply-address.js';
import { Lane, type PendingRecord } from './lane.js';
import { partitionOf } from './partitioner.js';

interface Batch {
  readonly lane: Lane;
  readonly topic: string;
  readonly partition: number;
  readonly records: PendingRecord[];
}

interface Answer {
  topics: { topicName: string; partitions: { partition: number; errorCode: number }[] }[];
}

const REQUEST_BYTES = 4 * 1024 * 1024;
/** Long enough to ride out a change of leader. */
const RETRY_FOR_MS = 3000;
const RETRY_DELAY_MS = 100;
/**
 * A broker drops the connection on a request past `socket.request.max.bytes` (100 MiB by default), which would fail the
 * other topics in that request. So a body past both this size and its topic's limit is refused without being sent.
 * A smaller body is left to the broker, because the limit that we know may be out of date or a guess.
 */
const MAX_DOUBTFUL_BODY_BYTES = 64 * 1024 * 1024;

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
  /** The messages that wait for the first lookup of their topic, in order. */
  readonly #lookups = new Map<string, { message: Outgoing; publication: Publication }[]>();
  /** A destination is a partition, or a topic's name while its partitions are unknown. */
  readonly #guard = new OrderGuard<Lane | string>();
  #scheduled = false;
  #closed = false;
  #turn = Math.floor(Math.random() * 1000);

  constructor(cluster: Cluster, topics: Topics) {
    this.#cluster = cluster;
    this.#topics = topics;
    this.#pool = new Pool(cluster.settings);
  }

  /** A message's `queue` is a topic, or a reply-to address that names a partition too. */
  publish(messages: readonly ForeignOutgoing[]): Promise<void> {
    const publication = new Publication(this.#cluster.name, messages.length);
    let queue: string | undefined;
    let address!: ReplyAddress;
    let topic: Topic | undefined;
    let blockedBy: PublishFailure | undefined;
    for (const message of messages) {
      if (message.queue !== queue) {
        queue = message.queue;
        address = parseReplyAddress(queue);
        blockedBy = this.#guard.failureOf(address.topic);
        // Somebody else may have looked the topic up meanwhile, but earlier messages still wait for our own lookup.
        topic = this.#lookups.has(address.topic) ? undefined : this.#topics.cached(address.topic);
        // The partition may have been added since the last lookup.
        if (topic && (address.partition ?? 0) >= topic.leaders.length) topic = undefined;
      }
      if (blockedBy) publication.fail(message, blockedBy);
      else if (topic) this.#enqueue(topic, address, message, publication);
      else this.#awaitLookup(address.topic, message, publication);
    }
    return publication.result;
  }

  /** Whether this producer has tried to send a record to the topic. */
  writesTo(topic: string): boolean {
    return this.#lanes.has(topic);
  }

  close(): void {
    this.#closed = true;
    this.#pool.close();
  }

  #topic(name: string): Topic {
    return this.#topics.cached(name) as Topic;
  }

  #awaitLookup(name: string, message: Outgoing, publication: Publication): void {
    const waiting = this.#lookups.get(name);
    if (waiting) waiting.push({ message, publication });
    else {
      this.#lookups.set(name, [{ message, publication }]);
      void this.#lookUp(name);
    }
  }

  async #lookUp(name: string): Promise<void> {
    const outcome = await this.#topics.load(name).catch((error: unknown) => ({ error }));
    const waiting = this.#lookups.get(name) ?? [];
    this.#lookups.delete(name);
    for (const { message, publication } of waiting) {
      if (!('error' in outcome)) this.#enqueue(outcome, parseReplyAddress(message.queue), message, publication);
      else if (isUsageError(outcome.error)) publication.fail(message, refusal(outcome.error.message));
      else this.#guard.fail(name, publication, message, retryable(reasonOf(outcome.error)), outcome.error);
    }
  }

  #enqueue(topic: Topic, address: ReplyAddress, message: ForeignOutgoing, publication: Publication): void {
    const { keyBytes, isTombstone } = message;
    let failure = isTombstone
      ? undefined
      : bodyFailureOf(message, Math.max(topic.maxBatchBytes, MAX_DOUBTFUL_BODY_BYTES));
    if (address.partition !== undefined && address.partition >= topic.leaders.length) {
      failure = refusal(`topic ${address.topic} has no partition ${address.partition}`);
    }
    if (failure) {
      publication.fail(message, failure);
      return;
    }
    try {
      const recordKey = keyBytes === null ? undefined : (keyBytes ?? message.key);
      const { key, body, headers, bytes } = measure(recordKey, isTombstone ? null : message.body, headersOf(message));
      const lane = this.#laneOf(topic, address, keyBytes ?? message.key);
      const blockedBy = this.#guard.failureOf(lane);
      if (blockedBy) publication.fail(message, blockedBy);
      else this.#add(lane, { key, body, headers, bytes, message, publication });
    } catch (error) {
      publication.fail(message, encodingFailure(message.queue, error), error);
    }
  }

  #laneOf({ leaders }: Topic, address: ReplyAddress, key: string | Buffer | undefined): Lane {
    let lanes = this.#lanes.get(address.topic);
    if (!lanes) {
      lanes = [];
      this.#lanes.set(address.topic, lanes);
    }
    while (lanes.length < leaders.length) lanes.push(new Lane(address.topic, lanes.length));
    if (address.partition !== undefined) return lanes[address.partition] as Lane;
    if (key !== undefined) return lanes[partitionOf(key, leaders.length)] as Lane;
    // A record with no key has no order to keep, so it avoids the partitions that have no leader.
    let partition = this.#turn++ % leaders.length;
    for (let tries = 1; tries < leaders.length && leaders[partition] === -1; tries++) {
      partition = this.#turn++ % leaders.length;
    }
    return lanes[partition] as Lane;
  }

  #add(lane: Lane, record: PendingRecord): void {
    if (lane.empty) this.#waiting.add(lane);
    lane.add(record);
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
    const type = typeOf(error);
    const reason = `topic ${lane.topic}: ${reasonOf(error)}`;
    const refuse = (count: number, failure: PublishFailure): void => {
      for (const { publication, message } of lane.remove(count)) publication.fail(message, failure, error);
    };
    const overdue = performance.now() - (lane.failingSince ?? 0) > RETRY_FOR_MS;
    // If this fails, so will the next attempt. An invalid record says nothing about the topic's layout or limit.
    const reloaded = type === 'INVALID_RECORD' ? undefined : this.#topics.load(lane.topic).catch(() => {});
    // The broker stores nothing of a batch that it refuses, so sending the batch again in parts makes no duplicates.
    if (type === 'MESSAGE_TOO_LARGE' || type === 'RECORD_LIST_TOO_LARGE') {
      if (records.length > 1) lane.batchBytes = bytesOf(records) / 2;
      else
        refuse(1, tooLarge(`${reason} (a message of ${bytesOf(records)} bytes is too large; see max.message.bytes)`));
    } else if (type === 'INVALID_RECORD') {
      if (records.length > 1) lane.batchRecords = Math.ceil(records.length / 2);
      else refuse(1, refusal(records[0]?.key === undefined ? `${reason} (a compacted topic needs a key)` : reason));
    } else if (type === 'INVALID_TOPIC_EXCEPTION') {
      refuse(records.length, refusal(reason));
    } else if (this.#closed || overdue || (type && !(error as BrokerError).retriable)) {
      // The whole lane fails, so that no record overtakes one that its caller will send again.
      const failure = retryable(reason);
      for (const { publication, message } of lane.remove())
        this.#guard.fail(lane, publication, message, failure, error);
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
