import { isUsageError, UsageError } from '@vetro/core';
import type { Cluster, Layouts, TopicDescription } from '../cluster/cluster.js';
import { type Connection, REQUEST_TIMEOUT_MS } from '../cluster/connection.js';
import { missingRight } from '../cluster/fixes.js';
import { Pool } from '../cluster/pool.js';
import { topicIdOf } from '../cluster/topic-details.js';
import { MemberAssignment, MemberMetadata, typeOf } from '../protocol/kafkajs.js';
import type { Address } from '../url.js';
import { assign, FOREIGN_ASSIGNORS, KAFKAJS_ASSIGNOR, QUEUE_ASSIGNORS } from './assignors.js';
import { byTopic } from './by-topic.js';
import { checkpointOf, noteOf, type StoredCheckpoint, type TopicCheckpoint } from './checkpoint.js';
import { partitionName } from './cursor.js';
import { conflictIn, groupConflict } from './group-conflict.js';
import { describeGroup } from './group-description.js';

interface Joined {
  generationId: number;
  groupProtocol: string;
  leaderId: string;
  memberId: string;
  members: { memberId: string; memberMetadata: Buffer }[];
}

/** How long the coordinator waits for us to join again. */
export const MIN_REBALANCE_TIMEOUT_MS = 30_000;

const partitionCountOf = (topic: TopicDescription): number => (typeof topic === 'string' ? 0 : topic.leaders.length);

export async function findCoordinator(cluster: Cluster, groupId: string): Promise<Address> {
  const fields = { groupId, coordinatorType: 0 };
  const answer = await cluster.ask((connection) =>
    connection.request<{ coordinator: Address }>('GroupCoordinator', fields),
  );
  return answer.coordinator;
}

export async function readCheckpoints(
  coordinator: Connection,
  groupId: string,
  layouts: Layouts,
): Promise<StoredCheckpoint[]> {
  type Stored = { partition: number; offset: string; metadata: string | null };
  type Answer = { responses: { topic: string; partitions: Stored[] }[] };
  // An empty list would ask for all topics.
  if (layouts.size === 0) return [];
  const topics = Array.from(layouts, ([topic, { leaders }]) => ({
    topic,
    partitions: leaders.map((_, partition) => ({ partition })),
  }));
  const { responses } = await coordinator.request<Answer>('OffsetFetch', { groupId, topics });
  return responses.flatMap(({ topic, partitions }) =>
    partitions.map(({ partition, offset, metadata }) => ({
      ...checkpointOf(layouts.get(topic)?.id ?? '', partition, Number(offset), metadata),
      topic,
      isMissing: Number(offset) < 0,
    })),
  );
}

/** The requests of one member of a consumer group. */
export class Group {
  /** Empty while the coordinator does not know us. */
  memberId = '';
  generation = -1;
  readonly #cluster: Cluster;
  readonly #groupId: string;
  readonly #isForeign: boolean;
  readonly #pool: Pool;
  #coordinator: Address | undefined;
  /** Why we last stayed out of the group. */
  #conflict: UsageError | undefined;
  /** While we lead the group: the partition counts that we assigned for the topics that only other members read. */
  #otherTopics = new Map<string, number>();

  constructor(cluster: Cluster, groupId: string, isForeign: boolean) {
    this.#cluster = cluster;
    this.#groupId = groupId;
    this.#isForeign = isForeign;
    this.#pool = new Pool(cluster.settings);
  }

  /**
   * Waits for the other members, and returns the names of our partitions. It throws a `UsageError`, and is then no
   * member, if the group has members of another client that we cannot share partitions with.
   */
  async join(layouts: Layouts): Promise<Set<string>> {
    const topics = [...layouts.keys()];
    this.#otherTopics = new Map();
    try {
      if (this.#isForeign && !this.memberId) await this.#checkOtherClients(topics);
      const { assignor, partitions } = await this.#join(layouts);
      // A kafkajs consumer may have joined after us.
      if (assignor === KAFKAJS_ASSIGNOR) await this.#checkOtherClients(topics);
      return partitions;
    } catch (error) {
      throw this.#isForeign ? await this.#explain(error) : error;
    }
  }

  /** For a member. If its own group seems not to exist, a client that uses the protocol of KIP-848 has joined. */
  async hasOtherClients(): Promise<boolean> {
    if (!this.#isForeign) return false;
    const { exists, otherClients } = await describeGroup(await this.#connect(), this.#groupId);
    return !exists || otherClients.length > 0;
  }

  /** Other clients leave it to the group's leader to notice that their topics have gained partitions. */
  async haveOtherTopicsChanged(): Promise<boolean> {
    const assigned = this.#otherTopics;
    const found = await this.#cluster.describe([...assigned.keys()]);
    return [...found].some(([name, topic]) => partitionCountOf(topic) !== assigned.get(name));
  }

  async heartbeat(): Promise<void> {
    await this.#request('Heartbeat', {});
  }

  async checkpoints(layouts: Layouts): Promise<StoredCheckpoint[]> {
    return readCheckpoints(await this.#connect(), this.#groupId, layouts);
  }

  async commit(layouts: Layouts, checkpoints: readonly TopicCheckpoint[]): Promise<void> {
    const topics = byTopic(checkpoints, (each) => ({
      ...each,
      metadata: noteOf(layouts.get(each.topic)?.id ?? '', each),
    }));
    if (topics.length > 0) await this.#request('OffsetCommit', { topics });
  }

  /** Commits checkpoints that may list acknowledged records, and leaves those lists out where they cannot be used. */
  async handOver(layouts: Layouts, checkpoints: readonly TopicCheckpoint[]): Promise<void> {
    if (checkpoints.some((each) => each.acknowledged?.length) && (await this.#isCurrent(layouts))) {
      try {
        return await this.commit(layouts, checkpoints);
      } catch (error) {
        // The broker's `offset.metadata.max.bytes` is lower than the default.
        if (typeOf(error) !== 'OFFSET_METADATA_TOO_LARGE') throw error;
      }
    }
    const plain = checkpoints.map((each) => ({ ...each, acknowledged: undefined }));
    await this.commit(layouts, plain);
  }

  async leave(): Promise<void> {
    if (this.memberId) await this.#request('LeaveGroup', {});
  }

  /** Makes the next request look the coordinator up again. */
  forgetCoordinator(): void {
    this.#coordinator = undefined;
  }

  /** Fails the request under way, such as a join that waits for others. */
  interrupt(): void {
    this.#pool.interrupt();
  }

  close(): void {
    this.#pool.close();
  }

  /**
   * A worker of release 0.1 cannot find the topic id in an extended note. If the topic had been replaced without our
   * noticing, that worker would apply our offset to the new topic and skip records. So we make sure before we write
   * such a note. A topic that is deleted after the commit is no danger, because the broker deletes its offsets too.
   */
  async #isCurrent(layouts: Layouts): Promise<boolean> {
    // Release 0.1 reads no foreign topics.
    if (this.#isForeign) return true;
    try {
      for (const [topic, { id }] of layouts) if ((await topicIdOf(await this.#connect(), topic)) !== id) return false;
      return true;
    } catch {
      return false;
    }
  }

  async #connect(): Promise<Connection> {
    this.#coordinator ??= await findCoordinator(this.#cluster, this.#groupId);
    return this.#pool.to(this.#coordinator);
  }

  async #request<T>(api: string, fields: object, timeoutMs = REQUEST_TIMEOUT_MS): Promise<T> {
    const member = { groupId: this.#groupId, memberId: this.memberId, groupGenerationId: this.generation };
    try {
      return await (await this.#connect()).request<T>(api, { ...member, ...fields }, { timeoutMs });
    } catch (error) {
      if (typeOf(error) === 'UNKNOWN_MEMBER_ID') this.memberId = '';
      throw error;
    }
  }

  async #join(layouts: Layouts): Promise<{ assignor: string; partitions: Set<string> }> {
    const sessionTimeout = this.#cluster.settings.sessionTimeoutMs;
    const rebalanceTimeout = Math.max(MIN_REBALANCE_TIMEOUT_MS, sessionTimeout);
    const timeoutMs = rebalanceTimeout + REQUEST_TIMEOUT_MS;
    // A change in these bytes makes the coordinator rebalance, whichever member brings it.
    const userData = Buffer.from(Array.from(layouts.values(), ({ id, leaders }) => `${id}:${leaders.length}`).join());
    const metadata = MemberMetadata.encode({ version: 0, topics: [...layouts.keys()], userData });
    const fields = {
      sessionTimeout,
      rebalanceTimeout,
      protocolType: 'consumer',
      groupProtocols: (this.#isForeign ? FOREIGN_ASSIGNORS : QUEUE_ASSIGNORS).map((name) => ({ name, metadata })),
    };
    const joined = await this.#request<Joined>('JoinGroup', fields, timeoutMs).catch((error) => {
      if (error.name !== 'KafkaJSMemberIdRequired') throw error;
      this.memberId = error.memberId;
      return this.#request<Joined>('JoinGroup', fields, timeoutMs);
    });
    this.memberId = joined.memberId;
    this.generation = joined.generationId;
    const groupAssignment = joined.leaderId === joined.memberId ? await this.#assign(joined, layouts) : [];
    const synced = await this.#request<{ memberAssignment: Buffer }>(
      'SyncGroup',
      { generationId: this.generation, groupAssignment },
      timeoutMs,
    );
    const assignment = Object.entries(MemberAssignment.decode(synced.memberAssignment)?.assignment ?? {});
    const names = assignment.flatMap(([topic, partitions = []]) =>
      partitions.map((each) => partitionName(topic, each)),
    );
    return { assignor: joined.groupProtocol, partitions: new Set(names) };
  }

  async #assign(
    { groupProtocol, members }: Joined,
    ours: Layouts,
  ): Promise<{ memberId: string; memberAssignment: Buffer }[]> {
    const subscribers = members.map(({ memberId, memberMetadata }) => ({
      memberId,
      topics: MemberMetadata.decode(memberMetadata).topics,
    }));
    const counts = new Map<string, number>();
    for (const [name, topic] of await this.#cluster.describe([
      ...new Set(subscribers.flatMap((each) => each.topics)),
    ])) {
      // Nobody would read this topic. We leave, so that a member that can see it becomes the leader.
      if (topic === 'hidden') throw new UsageError(missingRight(this.#cluster, 'Describe', 'topic', name));
      counts.set(name, partitionCountOf(topic));
    }
    this.#otherTopics = new Map([...counts].filter(([name]) => !ours.has(name)));
    return Array.from(assign(groupProtocol, subscribers, counts), ([memberId, assignment]) => ({
      memberId,
      memberAssignment: MemberAssignment.encode({ version: 0, assignment }),
    }));
  }

  async #checkOtherClients(topics: readonly string[]): Promise<void> {
    const group = await describeGroup(await this.#connect(), this.#groupId);
    // A group that is rebalancing does not show its assignor. Joining it to find out would only disturb it again.
    const isUnknown = !group.isStable && group.otherClients.length > 0;
    this.#conflict = conflictIn(this.#groupId, group, topics) ?? (isUnknown ? this.#conflict : undefined);
    if (this.#conflict) throw this.#conflict;
  }

  /** Turns the failure of a join into a `UsageError` if somebody has to act, and then leaves the group. */
  async #explain(error: unknown): Promise<unknown> {
    if (typeOf(error) === 'GROUP_AUTHORIZATION_FAILED') {
      return new UsageError(missingRight(this.#cluster, 'Read', 'group', this.#groupId));
    }
    if (typeOf(error) === 'INCONSISTENT_GROUP_PROTOCOL') {
      const group = await describeGroup(await this.#connect(), this.#groupId);
      return groupConflict(this.#groupId, group, `offer none of the assignors ${FOREIGN_ASSIGNORS.join(', ')}`);
    }
    if (isUsageError(error)) {
      // If this fails, the session times out instead.
      await this.leave().catch(() => {});
      this.memberId = '';
    }
    return error;
  }
}
