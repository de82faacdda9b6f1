import { holds, type MessageView, notPromise, type Scope } from '@vetro/core';
import type { CompletedBy } from '../strategies/strategy.js';
import type { Draft } from './ledger.js';
import type { AggregateOptions, GroupView } from './options.js';
import type { SharedState } from './repository.js';

/** A century, which keeps every deadline within what a timestamp can hold. */
const LONGEST_TIMEOUT_MS = 3_155_760_000_000;

export function positive(given: unknown): number | undefined {
  const number = Number(given);
  return number > 0 ? number : undefined;
}

interface Check {
  readonly options: AggregateOptions;
  readonly scope: Scope;
  readonly shared: SharedState | undefined;
}

/** What completes the group now, if anything does. The first check that holds gives the answer. */
export function completedBy(
  { options, scope, shared }: Check,
  view: GroupView<unknown>,
  strategySaysSo: boolean,
): CompletedBy | undefined {
  if (options.completionFromBatchConsumer && shared) {
    shared.batchKeys.add(view.key);
    if (++shared.batchCount >= (positive(view.headers['batch-size']) ?? Number.POSITIVE_INFINITY)) {
      shared.batchCount = 0;
      return 'consumer';
    }
  }
  if (strategySaysSo) return 'strategy';
  const predicate = options.completionPredicate;
  if (predicate && holds(predicate.call(options, view, scope), predicate, 'completionPredicate')) return 'predicate';
  const size =
    positive(notPromise(options.completionSizeFrom?.(view, scope), 'The result of completionSizeFrom')) ??
    options.completionSize;
  return size !== undefined && view.size >= size ? 'size' : undefined;
}

export function timeoutMsOf({ options, scope }: Check, message: MessageView): number | undefined {
  const timeoutMs =
    positive(notPromise(options.completionTimeoutFrom?.(message, scope), 'The result of completionTimeoutFrom')) ??
    options.completionTimeoutMs;
  return timeoutMs && Math.min(Math.ceil(timeoutMs), LONGEST_TIMEOUT_MS);
}

/** The earlier of the timeout and the first tick of the interval after the group opened. */
export function dueAtOf(
  { completionIntervalMs: everyMs }: AggregateOptions,
  startedAt: number,
  openedAt: number,
  timeoutAt: number | null,
): number | null {
  if (!everyMs) return timeoutAt;
  const tickAt = startedAt + (Math.floor((openedAt - startedAt) / everyMs) + 1) * everyMs;
  return Math.min(tickAt, timeoutAt ?? tickAt);
}

/** Decodes only what a check asks for. */
export class AggregateView implements GroupView<unknown> {
  constructor(
    readonly key: string,
    readonly size: number,
    readonly message: MessageView,
    private readonly group: Draft,
  ) {}

  get value(): unknown {
    return this.group.contents.value();
  }

  get headers(): Record<string, string> {
    return Object.assign(Object.create(null), JSON.parse(this.group.headers));
  }
}
