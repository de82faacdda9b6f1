import { getHeapStatistics } from 'node:v8';
import type { QueueSpec } from '@vetro/transport';

/** Decoded, enriched and encoded again, a message can take twenty times its bytes, and stages share a heap. */
const HEAP_SHARE = 1 / 100;

/** The settings that shape how stages run. */
export interface Tuning {
  readonly prefix: string;
  readonly maxMessageBytes: number;
  readonly maxDepth: number;
  readonly maxIdLength: number;
  /** What to do with an incoming message that has no id of any kind. */
  readonly missingId: 'accept' | 'hold-redelivered' | 'reject';
  readonly packing: boolean;
  /** A stage opens no more messages from one queue while those that it works on have this many bytes. */
  readonly openBytes: number;
  /** While messages queue for a stage's concurrency, how long those that have run wait to be sent on together. */
  readonly gatherMs: number;
  /** These five hold for a stage that does not set its own. */
  readonly concurrency: number;
  readonly transactions: number;
  readonly timeoutMs: number;
  readonly attempts: number;
  readonly retryDelayMs: number;
  /** Of claims and outbox rows: how long a dead worker's work waits for another. */
  readonly leaseMs: number;
  readonly doneTtlMs: number;
  readonly maxCrashes: number;
  readonly shutdownMs: number;
}

export const DEFAULT_TUNING: Tuning = {
  prefix: '',
  maxMessageBytes: 1024 * 1024,
  maxDepth: 64,
  maxIdLength: 200,
  missingId: 'accept',
  packing: true,
  openBytes: getHeapStatistics().heap_size_limit * HEAP_SHARE,
  gatherMs: 50,
  concurrency: 500,
  transactions: 1,
  timeoutMs: 30_000,
  attempts: 5,
  retryDelayMs: 1000,
  leaseMs: 5000,
  doneTtlMs: 3_600_000,
  maxCrashes: 3,
  shutdownMs: 25_000,
};

/** An enriched message and its envelope are several times the size of the request. */
const INNER_GROWTH = 15;

export function innerQueueSpec(name: string, tuning: Tuning): QueueSpec {
  return { name, maxBodyBytes: tuning.maxMessageBytes * INNER_GROWTH };
}
