import { setTimeout as sleep } from 'node:timers/promises';
import { type Log, UsageError } from '@vetro/core';
import { TRANSPORT_LOGS } from '../../logs.js';
import type { QueueSpec } from '../../transport.js';
import { errorOf, typeOf } from '../protocol/kafkajs.js';
import type { Cluster, Layout } from './cluster.js';

export interface Topic extends Layout {
  /** The largest record batch that the broker takes. */
  readonly maxBatchBytes: number;
}

export interface TopicDefaults {
  readonly log: Log;
  /** Of the topics that we create. Six by default. */
  readonly partitions?: number | undefined;
  /** Of the topics that we create. The broker's own default otherwise. */
  readonly replicationFactor?: number | undefined;
}

/** Room in a batch for the key and the headers. */
const HEADROOM_BYTES = 64 * 1024;
const KAFKA_DEFAULT_BATCH_BYTES = 1_048_588;
const FRESH_MS = 5000;
const CREATE_TIMEOUT_MS = 8000;
const TOPIC_RESOURCE = 2;

export const maxBodyBytesOf = ({ maxBatchBytes }: Topic): number =>
  maxBatchBytes - Math.min(HEADROOM_BYTES, Math.ceil(maxBatchBytes / 4));

/** Why no topic can have this name, or undefined if one can. */
export function nameProblemOf(name: string): string | undefined {
  if (/^(?!\.\.?$)[\w.-]{1,249}$/.test(name)) return undefined;
  return `${JSON.stringify(name)} cannot name a Kafka topic: use up to 249 letters, digits, ".", "_" or "-"`;
}

/** What we know of each topic. A declared one is created whenever it is found missing. */
export class Topics {
  readonly #cluster: Cluster;
  readonly #defaults: TopicDefaults;
  readonly #declared = new Map<string, QueueSpec>();
  readonly #known = new Map<string, { topic: Topic; askedAt: number }>();
  readonly #loading = new Map<string, Promise<Topic>>();

  constructor(cluster: Cluster, defaults: TopicDefaults) {
    this.#cluster = cluster;
    this.#defaults = defaults;
  }

  async declare(queue: QueueSpec): Promise<void> {
    this.#declared.set(queue.name, queue);
    await this.load(queue.name);
  }

  /** Answers at once, and renews an old answer in the background. */
  cached(name: string): Topic | undefined {
    const known = this.#known.get(name);
    if (known && performance.now() - known.askedAt > FRESH_MS) {
      known.askedAt = performance.now();
      // Whoever uses the topic meets the same failure, and reports it.
      this.load(name).catch(() => {});
    }
    return known?.topic;
  }

  /** Asks the cluster. Callers at the same time share one question. */
  load(name: string): Promise<Topic> {
    let loading = this.#loading.get(name);
    if (!loading) {
      loading = this.#load(name).finally(() => this.#loading.delete(name));
      this.#loading.set(name, loading);
    }
    return loading;
  }

  /** Asks for a numeric setting. Undefined if it is hidden: a user may write to a topic and yet not see its settings. */
  async settingOf(name: string, setting: string): Promise<number | undefined> {
    type Answer = { resources: { configEntries: { configValue: string }[] }[] };
    const resources = [{ type: TOPIC_RESOURCE, name, configNames: [setting] }];
    try {
      const answer = await this.#cluster.ask((connection) =>
        connection.request<Answer>('DescribeConfigs', { resources }),
      );
      return Number(answer.resources[0]?.configEntries[0]?.configValue) || undefined;
    } catch (error) {
      if (typeOf(error) === 'TOPIC_AUTHORIZATION_FAILED') return undefined;
      throw error;
    }
  }

  async #load(name: string): Promise<Topic> {
    const problem = nameProblemOf(name);
    if (problem) throw new UsageError(problem);
    const layout = (await this.#cluster.layoutOf(name)) ?? (await this.#create(name));
    const maxBatchBytes = (await this.settingOf(name, 'max.message.bytes')) ?? KAFKA_DEFAULT_BATCH_BYTES;
    const topic = { ...layout, maxBatchBytes };
    this.#known.set(name, { topic, askedAt: performance.now() });
    return topic;
  }

  async #create(name: string): Promise<Layout> {
    const spec = this.#declared.get(name);
    if (!spec) throw new Error(`topic ${name} does not exist`);
    const { log, partitions = 6, replicationFactor = -1 } = this.#defaults;
    const configEntries = spec.maxBodyBytes
      ? [{ name: 'max.message.bytes', value: String(spec.maxBodyBytes + HEADROOM_BYTES) }]
      : [];
    const topics = [{ topic: name, numPartitions: partitions, replicationFactor, configEntries }];
    type Answer = { topicErrors: { errorCode: number; errorMessage: string | null }[] };
    const { topicErrors } = await this.#cluster
      .controller()
      .request<Answer>('CreateTopics', { topics, timeout: CREATE_TIMEOUT_MS }, { keepErrors: true });
    for (const { errorCode, errorMessage } of topicErrors) {
      if (errorCode === 0) log.coded(TRANSPORT_LOGS.kafkaTopicCreated, { topic: name, partitions });
      else if (errorOf(errorCode).type !== 'TOPIC_ALREADY_EXISTS') {
        throw new Error(`topic ${name} cannot be created: ${errorMessage ?? errorOf(errorCode).message}`);
      }
    }
    // Brokers learn of it a moment after the controller.
    for (const deadline = performance.now() + CREATE_TIMEOUT_MS; performance.now() < deadline; await sleep(25)) {
      const layout = await this.#cluster.layoutOf(name);
      if (layout) return layout;
    }
    throw new Error(`topic ${name} was created but has not appeared`);
  }
}
