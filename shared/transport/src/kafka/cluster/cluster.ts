import { reasonOf } from '@vetro/core';
import { errorOf, typeOf } from '../protocol/kafkajs.js';
import type { Address, KafkaSettings } from '../url.js';
import type { Connection } from './connection.js';
import { Pool } from './pool.js';
import { topicIdOf } from './topic-details.js';

export interface Layout {
  readonly id: string;
  /** The broker that leads each partition; -1 during an election. */
  readonly leaders: readonly number[];
  /** How many replicas each partition has. */
  readonly replicas: readonly { readonly inSync: number; readonly total: number }[];
}

interface Metadata {
  brokers: (Address & { nodeId: number })[];
  controllerId: number;
  topicMetadata: {
    topicErrorCode: number;
    partitionMetadata: { partitionId: number; leader: number; replicas: number[]; isr: number[] }[];
  }[];
}

export const EARLIEST = -2;
export const LATEST = -1;

/** Which brokers there are, and the questions that any of them can answer. */
export class Cluster {
  readonly settings: KafkaSettings;
  /** Names the cluster in errors. */
  readonly name: string;
  readonly #pool: Pool;
  /** Creating a topic can take seconds, and must not hold up the lookups of other topics. */
  readonly #controllerPool: Pool;
  #brokers = new Map<number, Address>();
  #controller = -1;
  #preferred: Address | undefined;

  constructor(settings: KafkaSettings) {
    this.settings = settings;
    this.name = `Kafka at ${settings.name}`;
    this.#pool = new Pool(settings);
    this.#controllerPool = new Pool(settings);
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
    return this.#controllerPool.to(this.addressOf(this.#controller));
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
        const partitions = found.partitionMetadata.sort((a, b) => a.partitionId - b.partitionId);
        return {
          id: await topicIdOf(connection, topic),
          leaders: partitions.map((each) => each.leader),
          replicas: partitions.map((each) => ({ inSync: each.isr.length, total: each.replicas.length })),
        };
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
    this.#controllerPool.close();
  }
}
