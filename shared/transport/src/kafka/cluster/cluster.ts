import { isOutage, isUsageError, Outage, reasonOf } from '@vetro/core';
import { errorOf, typeOf } from '../protocol/kafkajs.js';
import type { Address, KafkaSettings } from '../url.js';
import type { Connection } from './connection.js';
import { Pool } from './pool.js';
import { topicIdOf } from './topic-id.js';

export interface Layout {
  readonly id: string;
  /** The broker that leads each partition; -1 during an election. */
  readonly leaders: readonly number[];
}

interface Metadata {
  brokers: (Address & { nodeId: number })[];
  controllerId: number;
  topicMetadata: { topicErrorCode: number; partitionMetadata: { partitionId: number; leader: number }[] }[];
}

export const EARLIEST = -2;
export const LATEST = -1;

/** Which brokers there are, and the questions that any of them can answer. */
export class Cluster {
  readonly settings: KafkaSettings;
  readonly #pool: Pool;
  #brokers = new Map<number, Address>();
  #controller = -1;
  #preferred: Address | undefined;

  constructor(settings: KafkaSettings) {
    this.settings = settings;
    this.#pool = new Pool(settings);
  }

  /** What callers get for any failure. */
  outage(cause: unknown): Error {
    if (isOutage(cause) || isUsageError(cause)) return cause;
    return new Outage(`Kafka at ${this.settings.name}: ${reasonOf(cause)}`, { cause });
  }

  addressOf(broker: number | undefined): Address {
    const address = this.#brokers.get(broker ?? -1);
    if (!address) throw new Error('no broker is the leader just now');
    return address;
  }

  /** For quick requests only: the connection is shared. */
  connectionTo(address: Address): Connection {
    return this.#pool.to(address);
  }

  controller(): Connection {
    return this.#pool.to(this.addressOf(this.#controller));
  }

  /** Asks one broker after another, until one answers. */
  async ask<T>(question: (connection: Connection) => Promise<T>): Promise<T> {
    const known = [...(this.#preferred ? [this.#preferred] : []), ...this.settings.servers, ...this.#brokers.values()];
    let failure: unknown;
    for (const address of new Map(known.map((each) => [`${each.host}:${each.port}`, each])).values()) {
      const connection = this.#pool.to(address);
      try {
        const answer = await question(connection);
        this.#preferred = address;
        return answer;
      } catch (error) {
        if (typeOf(error) && !connection.closed) throw error;
        failure ??= error;
      }
    }
    throw failure;
  }

  /** Undefined if there is no such topic. */
  async layoutOf(topic: string): Promise<Layout | undefined> {
    try {
      return await this.ask(async (connection) => {
        const fields = { topics: [topic], allowAutoTopicCreation: false };
        const metadata = await connection.request<Metadata>('Metadata', fields, { keepErrors: true });
        this.#brokers = new Map(metadata.brokers.map((broker) => [broker.nodeId, broker]));
        this.#controller = metadata.controllerId;
        const [found] = metadata.topicMetadata;
        if (found?.topicErrorCode !== 0) throw errorOf(found?.topicErrorCode ?? -1);
        const leaders = found.partitionMetadata
          .sort((a, b) => a.partitionId - b.partitionId)
          .map((each) => each.leader);
        return { id: await topicIdOf(connection, topic), leaders };
      });
    } catch (error) {
      if (typeOf(error) === 'UNKNOWN_TOPIC_OR_PARTITION') return undefined;
      throw typeOf(error) ? new Error(`topic ${topic}: ${reasonOf(error)}`, { cause: error }) : error;
    }
  }

  /** Where a partition begins or ends. */
  async offsetOf(topic: string, partition: number, leader: number | undefined, timestamp: number): Promise<number> {
    type Answer = { responses: { partitions: { offset: string }[] }[] };
    const topics = [{ topic, partitions: [{ partition, timestamp }] }];
    const { responses } = await this.#pool.to(this.addressOf(leader)).request<Answer>('ListOffsets', { topics });
    return Number(responses[0]?.partitions[0]?.offset);
  }

  close(): void {
    this.#pool.close();
  }
}
