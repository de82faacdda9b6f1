import type { Cluster, Layout } from '../cluster/cluster.js';
import { type Connection, REQUEST_TIMEOUT_MS } from '../cluster/connection.js';
import { Pool } from '../cluster/pool.js';
import { topicIdOf } from '../cluster/topic-details.js';
import { MemberAssignment, MemberMetadata, typeOf } from '../protocol/kafkajs.js';
import type { Address } from '../url.js';
import { type Checkpoint, checkpointOf, noteOf } from './checkpoint.js';

interface Joined {
  generationId: number;
  leaderId: string;
  memberId: string;
  members: { memberId: string; memberMetadata: Buffer }[];
}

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
  topic: string,
  layout: Layout,
): Promise<Checkpoint[]> {
  type Answer = { responses: { partitions: { partition: number; offset: string; metadata: string | null }[] }[] };
  const topics = [{ topic, partitions: layout.leaders.map((_, partition) => ({ partition })) }];
  const { responses } = await coordinator.request<Answer>('OffsetFetch', { groupId, topics });
  return responses
    .flatMap((response) => response.partitions)
    .map(({ partition, offset, metadata }) => checkpointOf(layout.id, partition, Number(offset), metadata));
}

/** The requests of one member of a consumer group. */
export class Group {
  /** Empty while the coordinator does not know us. */
  memberId = '';
  generation = -1;
  readonly #cluster: Cluster;
  readonly #groupId: string;
  readonly #topic: string;
  readonly #pool: Pool;
  #coordinator: Address | undefined;

  constructor(cluster: Cluster, groupId: string, topic: string) {
    this.#cluster = cluster;
    this.#groupId = groupId;
    this.#topic = topic;
    this.#pool = new Pool(cluster.settings);
  }

  /** Waits for the other members, and returns our partitions. */
  async join(layout: Layout): Promise<number[]> {
    const sessionTimeout = this.#cluster.settings.sessionTimeoutMs;
    const rebalanceTimeout = Math.max(30_000, sessionTimeout);
    const timeoutMs = rebalanceTimeout + REQUEST_TIMEOUT_MS;
    // A change in these bytes makes the coordinator rebalance, whichever member brings it.
    const userData = Buffer.from(`${layout.id}:${layout.leaders.length}`);
    const metadata = MemberMetadata.encode({ version: 0, topics: [this.#topic], userData });
    const fields = {
      sessionTimeout,
      rebalanceTimeout,
      protocolType: 'consumer',
      groupProtocols: [{ name: 'range', metadata }],
    };
    const joined = await this.#request<Joined>('JoinGroup', fields, timeoutMs).catch((error) => {
      if (error.name !== 'KafkaJSMemberIdRequired') throw error;
      this.memberId = error.memberId;
      return this.#request<Joined>('JoinGroup', fields, timeoutMs);
    });
    this.memberId = joined.memberId;
    this.generation = joined.generationId;
    const groupAssignment = joined.leaderId === joined.memberId ? await this.#assign(joined.members) : [];
    const synced = await this.#request<{ memberAssignment: Buffer }>(
      'SyncGroup',
      { generationId: this.generation, groupAssignment },
      timeoutMs,
    );
    return MemberAssignment.decode(synced.memberAssignment)?.assignment[this.#topic] ?? [];
  }

  async heartbeat(): Promise<void> {
    await this.#request('Heartbeat', {});
  }

  async checkpoints(layout: Layout): Promise<Checkpoint[]> {
    return readCheckpoints(await this.#connect(), this.#groupId, this.#topic, layout);
  }

  async commit(topicId: string, checkpoints: readonly Checkpoint[]): Promise<void> {
    const partitions = checkpoints.map((each) => ({ ...each, metadata: noteOf(topicId, each) }));
    if (partitions.length > 0) await this.#request('OffsetCommit', { topics: [{ topic: this.#topic, partitions }] });
  }

  /** Commits checkpoints that may list acknowledged records, and leaves those lists out where they cannot be used. */
  async handOver(topicId: string, checkpoints: readonly Checkpoint[]): Promise<void> {
    if (checkpoints.some((each) => each.acknowledged?.length) && (await this.#isCurrentTopic(topicId))) {
      try {
        return await this.commit(topicId, checkpoints);
      } catch (error) {
        // The broker's `offset.metadata.max.bytes` is lower than the default.
        if (typeOf(error) !== 'OFFSET_METADATA_TOO_LARGE') throw error;
      }
    }
    const plain = checkpoints.map((each) => ({ ...each, acknowledged: undefined }));
    await this.commit(topicId, plain);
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
  async #isCurrentTopic(topicId: string): Promise<boolean> {
    try {
      return (await topicIdOf(await this.#connect(), this.#topic)) === topicId;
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

  /** Deals each topic out in ranges, among the members that asked for that topic. */
  async #assign(members: Joined['members']): Promise<{ memberId: string; memberAssignment: Buffer }[]> {
    const shares = members
      .toSorted((a, b) => (a.memberId < b.memberId ? -1 : 1))
      .map(({ memberId, memberMetadata }) => ({
        memberId,
        topics: MemberMetadata.decode(memberMetadata).topics,
        assignment: Object.create(null) as Record<string, number[]>,
      }));
    for (const topic of new Set(shares.flatMap((share) => share.topics))) {
      const partitions = [...((await this.#cluster.layoutOf(topic))?.leaders.keys() ?? [])];
      const readers = shares.filter((share) => share.topics.includes(topic));
      for (const [index, { assignment }] of readers.entries()) {
        assignment[topic] = partitions.splice(0, Math.ceil(partitions.length / (readers.length - index)));
      }
    }
    return shares.map(({ memberId, assignment }) => ({
      memberId,
      memberAssignment: MemberAssignment.encode({ version: 0, assignment }),
    }));
  }
}
