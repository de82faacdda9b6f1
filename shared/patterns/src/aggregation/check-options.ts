import { z } from 'zod';
import { checkOptions, RULES } from './option-rules.js';
import { type AggregateOptions, takesTurns } from './options.js';

const { flag, call, key, text, list, whole } = RULES;

const identifier = z
  .string()
  .regex(/^[a-z_][a-z0-9_]{0,49}$/, 'takes 1 to 50 lower-case ASCII letters, digits and _')
  .optional();

const OPTIONS = z.strictObject({
  name: text,
  from: key,
  into: key,
  strategy: call,
  correlateBy: call,
  uses: list.optional(),
  completionSize: whole(1),
  completionSizeFrom: call.optional(),
  completionTimeoutMs: whole(1),
  completionTimeoutFrom: call.optional(),
  completionIntervalMs: whole(1),
  completionPredicate: call.optional(),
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
  optimisticLockRetry: z
    .strictObject({
      attempts: whole(1).or(z.custom((value) => value === Number.POSITIVE_INFINITY)),
      delayMs: whole(0),
      backoff: z.enum(['exponential', 'random', 'fixed'], 'must be exponential, random or fixed').optional(),
      maxDelayMs: whole(1),
    })
    .optional(),
  recovery: z.strictObject({ intervalMs: whole(1), maxRedeliveries: whole(1) }).optional(),
  concurrency: whole(1),
  checkIntervalMs: whole(1),
  schema: identifier,
  table: identifier,
  repository: z.object({ open: call }, 'must be an aggregation repository').optional(),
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
