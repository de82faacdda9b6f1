import { isOutage, OPTIONAL, only, type Rules, reasonOf, type SourceContext, sleep, UsageError } from '@vetro/core';
import { Cron } from 'croner';
import { SOURCE_LOGS } from './logs.js';

/** When a source polls. Set at most one of `delayMs`, `periodMs` and `cron`. */
export interface ScheduleOptions {
  /** Before a worker's first poll. 0 unless set. */
  readonly initialDelayMs?: number;
  /** From the end of one poll to the start of the next. 500 unless set. */
  readonly delayMs?: number;
  /** From one start to the next. */
  readonly periodMs?: number;
  /** Five fields, or six with seconds first. */
  readonly cron?: string;
  /** For `cron`, such as `Europe/Oslo`. UTC unless set. */
  readonly timeZone?: string;
}

export interface PollingOptions extends ScheduleOptions {
  /** Polls again at once after finding something. */
  readonly greedy?: boolean;
  /** Skips this many polls after so many empty, or failed, ones in a row. */
  readonly backoff?: { readonly skip: number; readonly afterIdle?: number; readonly afterErrors?: number };
}

const { atLeast, flag, text, whole } = OPTIONAL;
const duration = atLeast(1).refine((value) => value !== Number.POSITIVE_INFINITY, 'must be finite');

export const SCHEDULE_RULES: Rules<ScheduleOptions> = {
  initialDelayMs: atLeast(0),
  delayMs: duration,
  periodMs: duration,
  cron: text,
  timeZone: text,
};

export const POLLING_RULES: Rules<PollingOptions> = {
  ...SCHEDULE_RULES,
  greedy: flag,
  backoff: only({ skip: whole(1), afterIdle: whole(1), afterErrors: whole(1) }).optional(),
};

/** `found` also says that what was found will not be found again. */
export type PollResult = 'found' | 'stuck' | 'idle' | 'error';

/** Where a schedule stands. */
export interface Standing {
  readonly dueAt: number;
  readonly idle: number;
  readonly errors: number;
}

export class Schedule {
  /** Changes whenever the due times would. */
  readonly text: string;
  private readonly cron: Cron | undefined;

  constructor(
    readonly source: string,
    private readonly options: PollingOptions,
  ) {
    const { delayMs, periodMs, cron, timeZone = 'UTC', backoff } = options;
    const problems: string[] = [];
    if ([delayMs, periodMs, cron].filter((one) => one !== undefined).length > 1)
      problems.push('set only one of delayMs, periodMs and cron');
    if (backoff && !(backoff.skip && (backoff.afterIdle || backoff.afterErrors)))
      problems.push('backoff needs skip, and afterIdle or afterErrors');
    try {
      this.cron = cron === undefined ? undefined : new Cron(cron, { timezone: timeZone });
      if (this.cron?.nextRun() === null) problems.push(`the cron '${cron}' never fires`);
    } catch (error) {
      problems.push(`the cron '${cron}' in ${timeZone} cannot be read: ${reasonOf(error)}`);
    }
    if (problems.length > 0) throw new UsageError(problems.map((problem) => `Source '${source}': ${problem}`));
    this.text = JSON.stringify({ delayMs, periodMs, cron, timeZone });
  }

  begin({ clock, signal }: SourceContext): Promise<void> | undefined {
    const { initialDelayMs } = this.options;
    return initialDelayMs ? sleep(clock, initialDelayMs, signal) : undefined;
  }

  first(now: number): Standing {
    return { dueAt: this.cron ? this.after(now, now) : now, idle: 0, errors: 0 };
  }

  next(last: Standing, result: PollResult, now: number): Standing {
    const { greedy, backoff } = this.options;
    const idle = result === 'idle' ? last.idle + 1 : 0;
    const errors = result === 'error' ? last.errors + 1 : 0;
    if (greedy && result === 'found') return { dueAt: Math.min(last.dueAt, now), idle, errors };
    let dueAt = this.after(last.dueAt, now);
    const backsOff = idle >= (backoff?.afterIdle ?? Infinity) || errors >= (backoff?.afterErrors ?? Infinity);
    if (!backsOff) return { dueAt, idle, errors };
    for (let skipped = 0; skipped < (backoff?.skip ?? 0); skipped++) dueAt = this.after(dueAt, dueAt);
    return { dueAt, idle: 0, errors: 0 };
  }

  /** Times that were missed are skipped, not made up. */
  private after(dueAt: number, now: number): number {
    const { delayMs = 500, periodMs } = this.options;
    if (this.cron) return this.cron.nextRun(new Date(Math.max(now, dueAt)))?.getTime() ?? Number.MAX_SAFE_INTEGER;
    return periodMs ? dueAt + periodMs * (Math.floor(Math.max(now - dueAt, 0) / periodMs) + 1) : now + delayMs;
  }
}

/** Logs a poll's error, for the schedule to count. */
export async function tryPoll(
  source: string,
  context: SourceContext,
  poll: () => Promise<PollResult>,
): Promise<PollResult> {
  const result = await poll().catch((err): PollResult => {
    const code = isOutage(err) ? SOURCE_LOGS.pollWaits : SOURCE_LOGS.pollFailed;
    if (!context.signal.aborted) context.log.coded(code, { source, reason: reasonOf(err), err });
    return 'error';
  });
  context.telemetry.count('polls', 1, result);
  return result;
}
