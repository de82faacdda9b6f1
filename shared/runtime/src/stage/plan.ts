import { allSteps, type FlowDefinition, type InboxTable, queueNames, type Stage } from '@vetro/core';
import type { Tuning } from '../tuning.js';

const LONGEST_RETRY_DELAY_MS = 60_000;

/** A stage with its place in the flow and its defaults worked out. */
export interface StagePlan {
  readonly flow: FlowDefinition;
  /** The prefix and the flow's name. */
  readonly stem: string;
  readonly queues: ReturnType<typeof queueNames>;
  readonly stage: Stage;
  readonly next: Stage | undefined;
  /** The next stage's queue. */
  readonly onwardQueue: string;
  readonly isFirst: boolean;
  /** Whether it runs before the caller's answer, is the last to, or runs afterwards. */
  readonly place: 'before' | 'answering' | 'afterwards';
  /** The names of the only keys that go on, where `afterwards` follows. */
  readonly keep: readonly string[] | undefined;
  /** Whether ids are claimed before executing, and always recorded. */
  readonly guarded: boolean;
  readonly ordered: boolean;
  readonly inboxTable: InboxTable | undefined;
  readonly concurrency: number;
  readonly timeoutMs: number;
  readonly retry: { readonly attempts: number; readonly delayMs: number; readonly maxDelayMs: number };
}

export function planStages(flow: FlowDefinition, tuning: Tuning): StagePlan[] {
  const stem = tuning.prefix + flow.name;
  const answering = (flow.afterwards?.from ?? flow.stages.length) - 1;
  return flow.stages.map((stage, at) => {
    const guards = allSteps(stage.steps).flatMap((step) => step.once || []);
    const { concurrency = tuning.concurrency, timeoutMs = tuning.timeoutMs, retry = {} } = stage.options;
    const {
      attempts = tuning.attempts,
      delayMs = tuning.retryDelayMs,
      maxDelayMs = Math.max(delayMs, LONGEST_RETRY_DELAY_MS),
    } = retry;
    return {
      flow,
      stem,
      queues: queueNames(stem),
      stage,
      next: flow.stages[at + 1],
      onwardQueue: queueNames(stem).stage(flow.stages[at + 1]?.name ?? ''),
      isFirst: at === 0,
      place: at < answering ? 'before' : at === answering ? 'answering' : 'afterwards',
      keep: at === answering ? flow.afterwards?.keep.map(({ name }) => name) : undefined,
      guarded: guards.length > 0,
      ordered: flow.options.ordered === true,
      inboxTable: guards.find((guard) => typeof guard === 'object'),
      concurrency,
      timeoutMs,
      retry: { attempts, delayMs, maxDelayMs },
    };
  });
}

/** The queues that a stage's workers consume. Retries and replays come by its own queue, also for the first. */
export function inputQueues({ queues, stage, isFirst }: StagePlan): string[] {
  return [
    ...(isFirst ? [queues.incoming] : []),
    queues.stage(stage.name),
    ...(stage.options.priority ? [queues.priority(stage.name)] : []),
  ];
}
