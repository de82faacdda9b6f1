import { setTimeout as sleep } from 'node:timers/promises';
import { type Cluster, EARLIEST, LATEST } from '../cluster/cluster.js';
import type { Topics } from '../cluster/topics.js';
import type { BrokerError } from '../protocol/kafkajs.js';
import { findCoordinator, readCheckpoints } from './group.js';
import { clipRanges, countOffsets } from './offset-ranges.js';

const RETRY_FOR_MS = 8000;

/** The records past a group's committed offsets, less those that the last hand-over listed as acknowledged. */
export async function backlogOf(cluster: Cluster, topics: Topics, topic: string, group: string): Promise<number> {
  for (const deadline = performance.now() + RETRY_FOR_MS; ; await sleep(100)) {
    try {
      const layout = await topics.load(topic);
      const coordinator = cluster.connectionTo(await findCoordinator(cluster, group));
      const checkpoints = await readCheckpoints(coordinator, group, topic, layout);
      const lags = checkpoints.map(async ({ partition, offset, acknowledged = [] }) => {
        const bound = (which: number): Promise<number> =>
          cluster.offsetOf(topic, partition, layout.leaders[partition], which);
        const [first, end] = await Promise.all([bound(EARLIEST), bound(LATEST)]);
        return Math.max(0, end - Math.max(first, offset) - countOffsets(clipRanges(acknowledged, first, end)));
      });
      return (await Promise.all(lags)).reduce((sum, lag) => sum + lag, 0);
    } catch (error) {
      // A new topic, or a cluster's first group, takes a moment to get its leader.
      const { type, retriable } = error as Partial<BrokerError>;
      if (!type || !retriable || performance.now() > deadline) throw error;
    }
  }
}
