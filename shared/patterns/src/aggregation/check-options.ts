import { checkOptions, NEEDED, OPTIONAL, only } from '@vetro/core';
import { z } from 'zod';
import { type AggregateOptions, type LockRetryPolicy, type RecoveryPolicy, takesTurns } from './options.js';

const { flag, call, text, uses, whole, oneOf } = OPTIONAL;

const identifier = z
  .string()
  .regex(/^[a-z_][a-z0-9_]{0,49}$/, 'takes 1 to 50 lower-case ASCII letters, digits and _')
  .optional();

const OPTIONS = only<AggregateOptions>({
  name: text,
  from: NEEDED.key,
  into: NEEDED.key,
  strategy: NEEDED.call,
  correlateBy: NEEDED.call,
  uses,
  completionSize: whole(1),
  completionSizeFrom: call,
  completionTimeoutMs: whole(1),
  completionTimeoutFrom: call,
  completionIntervalMs: whole(1),
  completionPredicate: call,
  eagerCheckCompletion: flag,
  completionFromBatchConsumer: flag,
  completionFromSplit: flag,
  completionOnNewCorrelationGroup: flag,
  forceCompletionOnStop: flag,
  ignoreInvalidCorrelationKeys: flag,
  closeCorrelationKeyOnCompletion: whole(0),
  discardOnCompletionTimeout: flag,
  discardOnAggregationFailure: flag,
  maxGroupBytes: whole(1),
  maxGroupSize: whole(1),
  optimisticLockRetry: only<LockRetryPolicy>({
    attempts: OPTIONAL.atLeast(1),
    delayMs: whole(0),
    backoff: oneOf('exponential', 'random', 'fixed'),
    maxDelayMs: whole(1),
  }).optional(),
  recovery: only<RecoveryPolicy>({ intervalMs: whole(1), maxRedeliveries: whole(1) }).optional(),
  concurrency: whole(1),
  checkIntervalMs: whole(1),
  schema: identifier,
  table: identifier,
  repository: z.object({ open: NEEDED.call }, 'must be an aggregation repository').optional(),
});

const CONDITIONS = [
  'completionSize',
  'completionSizeFrom',
  'completionTimeoutMs',
  'completionTimeoutFrom',
  'completionIntervalMs',
  'completionPredicate',
  'completionFromBatchConsumer',
  'completionFromSplit',
] as const;

export function checkAggregateOptions(name: string, options: AggregateOptions): void {
  const { repository, completionSize = 0, maxGroupSize = Number.POSITIVE_INFINITY } = options;
  const clash = (one: keyof AggregateOptions, other: keyof AggregateOptions) =>
    options[one] && options[other] ? `${one} and ${other} cannot be used together` : undefined;
  checkOptions(name, OPTIONS, options, [
    !CONDITIONS.some((condition) => options[condition]) &&
      !options.strategy?.preComplete &&
      `no group would ever complete: set one of ${CONDITIONS.join(', ')}, or give the strategy preComplete`,
    clash('completionIntervalMs', 'completionTimeoutMs'),
    clash('completionFromBatchConsumer', 'discardOnAggregationFailure'),
    clash('repository', 'table'),
    clash('repository', 'schema'),
    completionSize > maxGroupSize && 'completionSize is above maxGroupSize, so it would never be reached',
    repository &&
      !repository.shared &&
      takesTurns(options) &&
      'closeCorrelationKeyOnCompletion, completionFromBatchConsumer and completionOnNewCorrelationGroup need a repository that has `shared`',
  ]);
}
