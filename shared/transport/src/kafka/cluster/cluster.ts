import { reasonOf } from '@vetro/core';
import { errorOf, typeOf } from '../protocol/kafkajs.js';
import type { Address, KafkaSettings } from '../url.js';
import type { Connection } from './connection.js';
import { Pool } from './pool.js';
import { detailsOfAll, rightsIn, type TopicRights, topicIdOf } from './topic-details.js';

export interface Layout {
  readonly id: string;
  /** The broker that leads each partition; -1 during an election. */
  readonly leaders: readonly number[];
  /** How many replicas each partition has. */
  readonly replicas: readonly { readonly inSync: number; readonly total: number }[];
}

/** By topic. */
export type Layouts = ReadonlyMap<string, Layout>;

/** A topic is `hidden` if the user may not describe it. The broker then does not say whether it exists. */
export type TopicDescription = (Layout & TopicRights) | 'missing' | 'hidden';

interface Metadata {
  brokers: (Address & { nodeId: number })[];
  controllerId: number;
  topicMetadata: {
    topicErrorCode: number;
    topic: string;
    isInternal: boolean;
    partitionMetadata: { partitionId: number; leader: number; replicas: number[]; isr: number[] }[];
  }[];
}

export const EARLIEST = -2;
export const LATEST = -1;

function layoutIn({ partitionMetadata }: Metadata['topicMetadata'][number], id: string): Layout {
  const partitions = partitionMetadata.sort((a, b) => a.partitionId - b.partitionId);
  return {
    id,
    leaders: partitions.map((each) => each.leader),
    replicas: partitions.map((each) => ({ inSync: each.isr.length, total: each.replicas.length })),
  };
}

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
        const [found] = await this.#metadata(connection, [topic]);
        if (found?.topicErrorCode !== 0) throw errorOf(found?.topicErrorCode ?? -1);
        return layoutIn(found, await topicIdOf(connection, topic));
      });
    } catch (error) {
      if (typeOf(error) === 'UNKNOWN_TOPIC_OR_PARTITION') return undefined;
      throw typeOf(error) ? new Error(`topic ${topic}: ${reasonOf(error)}`, { cause: error }) : error;
    }
  }

  /** Describes any number of topics in two requests. */
  async describe(topics: readonly string[]): Promise<Map<string, TopicDescription>> {
    if (topics.length === 0) return new Map();
    return this.ask(async (connection) => {
      const metadata = await this.#metadata(connection, topics);
      const allDetails = await detailsOfAll(connection, topics, true);
      const described = new Map<string, TopicDescription>();
      for (const found of metadata) {
        const details = allDetails?.get(found.topic);
        const code = found.topicErrorCode || details?.errorCode;
        const type = code && errorOf(code).type;
        if (type === 'UNKNOWN_TOPIC_OR_PARTITION' || type === 'INVALID_TOPIC_EXCEPTION')
          described.set(found.topic, 'missing');
        else if (type === 'TOPIC_AUTHORIZATION_FAILED') described.set(found.topic, 'hidden');
        else if (code) throw errorOf(code);
        else described.set(found.topic, { ...layoutIn(found, details?.id ?? ''), ...rightsIn(details?.operations) });
      }
      return described;
    });
  }

  /** The topics that the user may describe, without Kafka's internal ones, and how many partitions they have in all. */
  async listTopics(): Promise<{ names: string[]; partitions: number }> {
    const topics = (await this.ask((connection) => this.#metadata(connection, []))).filter((each) => !each.isInternal);
    return {
      names: topics.map(({ topic }) => topic),
      partitions: topics.reduce((sum, each) => sum + each.partitionMetadata.length, 0),
    };
  }

  /** Where partitions begin or end, or their first offsets at or after a time. That offset is -1 if there is none. */
  async offsetsOf(
    topic: string,
    { leaders }: Layout,
    wanted: readonly number[],
    timestamp: number,
  ): Promise<Map<number, number>> {
    type Answer = { responses: { partitions: { partition: number; offset: string }[] }[] };
    const answers = [...new Set(wanted.map((partition) => leaders[partition]))].map(async (leader) => {
      const partitions = wanted
        .filter((each) => leaders[each] === leader)
        .map((partition) => ({ partition, timestamp }));
      const connection = this.#pool.to(this.addressOf(leader));
      const { responses } = await connection.request<Answer>('ListOffsets', { topics: [{ topic, partitions }] });
      return responses.flatMap((response) => response.partitions);
    });
    return new Map((await Promise.all(answers)).flat().map(({ partition, offset }) => [partition, Number(offset)]));
  }

  close(): void {
    this.#pool.close();
    this.#controllerPool.close();
  }

  /** An empty list asks for all topics. A broker would create a missing topic unless it is told not to. */
  async #metadata(connection: Connection, topics: readonly string[]): Promise<Metadata['topicMetadata']> {
    const fields = { topics, allowAutoTopicCreation: false };
    const metadata = await connection.request<Metadata>('Metadata', fields, { keepErrors: true });
    this.#brokers = new Map(metadata.brokers.map((broker) => [broker.nodeId, broker]));
    this.#controller = metadata.controllerId;
    return metadata.topicMetadata;
  }
}
