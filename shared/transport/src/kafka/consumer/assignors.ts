/** The name of kafkajs's only assignor, which NestJS uses too. */
export const KAFKAJS_ASSIGNOR = 'RoundRobinAssigner';

/** Release 0.1 offers only this assignor. */
export const QUEUE_ASSIGNORS: readonly string[] = ['range'];

/**
 * The eager assignors of the Java client, librdkafka and kafkajs, in our order of preference. Round-robin comes first,
 * because `range` gives every topic that has one partition to the same member.
 */
export const FOREIGN_ASSIGNORS: readonly string[] = ['roundrobin', 'range', KAFKAJS_ASSIGNOR];

export interface Subscriber {
  readonly memberId: string;
  readonly topics: readonly string[];
}

/** Each member's partitions by topic. A partition goes only to a member that subscribes to its topic. */
export function assign(
  assignor: string,
  subscribers: readonly Subscriber[],
  partitionCounts: ReadonlyMap<string, number>,
): Map<string, Record<string, number[]>> {
  const shares = subscribers
    .toSorted((a, b) => (a.memberId < b.memberId ? -1 : 1))
    .map(({ memberId, topics }) => ({
      memberId,
      topics: new Set(topics),
      size: 0,
      assignment: Object.create(null) as Record<string, number[]>,
    }));
  for (const topic of [...partitionCounts.keys()].sort()) {
    const partitions = Array.from({ length: partitionCounts.get(topic) ?? 0 }, (_, partition) => partition);
    const readers = shares.filter((share) => share.topics.has(topic));
    // Each topic's round begins with the members that have the fewest partitions so far.
    if (assignor !== 'range') readers.sort((a, b) => a.size - b.size);
    for (const [index, reader] of readers.entries()) {
      const share =
        assignor === 'range'
          ? partitions.splice(0, Math.ceil(partitions.length / (readers.length - index)))
          : partitions.filter((partition) => partition % readers.length === index);
      if (share.length > 0) reader.assignment[topic] = share;
      reader.size += share.length;
    }
  }
  return new Map(shares.map(({ memberId, assignment }) => [memberId, assignment]));
}
