import { setTimeout as sleep } from 'node:timers/promises';
import kafkajs, { type AclEntry, type PartitionMetadata } from 'kafkajs';

const { AclOperationTypes, AclPermissionTypes, AclResourceTypes, ResourcePatternTypes } = kafkajs;

/** What an operator can do to a Kafka cluster. Each call has a new client, as one can stay stuck on a stopped node. */
export class KafkaAdmin {
  constructor(private readonly client: kafkajs.Kafka) {}

  /** It rejects while any partition of the topic has no leader. */
  partitionsOf(topic: string): Promise<PartitionMetadata[]> {
    return this.run(async (admin) => (await admin.fetchTopicMetadata({ topics: [topic] })).topics[0]?.partitions ?? []);
  }

  async firstPartitionOf(topic: string): Promise<PartitionMetadata | undefined> {
    return (await this.partitionsOf(topic)).find(({ partitionId }) => partitionId === 0);
  }

  lacksLeader(topic: string): Promise<boolean> {
    return this.partitionsOf(topic).then(
      () => false,
      (error: unknown) => /no leader/i.test(String(error)),
    );
  }

  endOffsetsOf(topic: string): Promise<{ partition: number; high: string }[]> {
    return this.run((admin) => admin.fetchTopicOffsets(topic));
  }

  async createTopics(names: readonly string[], replicationFactor: number): Promise<void> {
    const topics = names.map((topic) => ({ topic, numPartitions: 6, replicationFactor }));
    await this.run((admin) => admin.createTopics({ topics, waitForLeaders: false }));
    // The controller answers before the nodes know of the topics.
    await sleep(2000);
  }

  async deleteTopic(topic: string): Promise<void> {
    await this.run((admin) => admin.deleteTopics({ topics: [topic] }));
    // The controller answers first. Until a leader hears of it, it confirms records that it is about to delete.
    await sleep(2000);
  }

  async addPartition(topic: string): Promise<void> {
    const count = (await this.partitionsOf(topic)).length + 1;
    await this.run((admin) => admin.createPartitions({ topicPartitions: [{ topic, count }] }));
  }

  reassignFirstPartition(topic: string, replicas: number[]): Promise<void> {
    const topics = [{ topic, partitionAssignment: [{ partition: 0, replicas }] }];
    return this.run((admin) => admin.alterPartitionReassignments({ topics }));
  }

  /** While writing is denied, the broker answers a produce request with TOPIC_AUTHORIZATION_FAILED. */
  async setWriteDenied(topic: string, denied: boolean): Promise<void> {
    const rule = (permissionType: number, operation: number): AclEntry => ({
      resourceType: AclResourceTypes.TOPIC,
      resourceName: topic,
      resourcePatternType: ResourcePatternTypes.LITERAL,
      principal: 'User:*',
      host: '*',
      permissionType,
      operation,
    });
    const denyWriting = rule(AclPermissionTypes.DENY, AclOperationTypes.WRITE);
    // Once a topic has any rule, everything that no rule allows is refused.
    const allowEverything = rule(AclPermissionTypes.ALLOW, AclOperationTypes.ALL);
    if (denied) await this.run((admin) => admin.createAcls({ acl: [allowEverything, denyWriting] }));
    else await this.run((admin) => admin.deleteAcls({ filters: [denyWriting] }));
  }

  private async run<Result>(work: (admin: kafkajs.Admin) => Promise<Result>): Promise<Result> {
    const admin = this.client.admin();
    try {
      await admin.connect();
      return await work(admin);
    } finally {
      await admin.disconnect();
    }
  }
}
