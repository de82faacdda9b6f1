/** The settings that shape how stages run. */
export interface Tuning {
  readonly prefix: string;
  readonly maxMessageBytes: number;
  readonly maxDepth: number;
  readonly maxIdLength: number;
  /** What to do with an incoming message that has no id of any kind. */
  readonly missingId: 'accept' | 'hold-redelivered' | 'reject';
  readonly packing: boolean;
  /** These four hold for a stage that does not set its own. */
  readonly concurrency: number;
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
  concurrency: 500,
  timeoutMs: 30_000,
  attempts: 5,
  retryDelayMs: 1000,
  leaseMs: 5000,
  doneTtlMs: 3_600_000,
  maxCrashes: 3,
  shutdownMs: 25_000,
};
