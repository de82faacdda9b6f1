import { setTimeout as sleep } from 'node:timers/promises';
import type { BrokerError } from '../protocol/kafkajs.js';

const RETRY_FOR_MS = 8000;

/** Repeats a question while the broker calls its error retriable. A new topic, or a cluster's first group, has no leader for a moment. */
export async function withRetries<T>(question: () => Promise<T>): Promise<T> {
  for (const deadline = performance.now() + RETRY_FOR_MS; ; await sleep(100)) {
    try {
      return await question();
    } catch (error) {
      const { type, retriable } = error as Partial<BrokerError>;
      if (!type || !retriable || performance.now() > deadline) throw error;
    }
  }
}
