import { checkName, checkOptions, isOutage, OPTIONAL, only, type Source, type SourceContext, sleep } from '@vetro/core';
import { SCHEDULE_RULES, Schedule, type ScheduleOptions } from './schedule.js';
import { SOURCE_MIGRATIONS } from './tables.js';
import { takeTurns } from './turns.js';

/** When `timerSource` fires, and what it sends. */
export interface TimerSourceOptions extends ScheduleOptions {
  /** Makes the flow's input, which is `{ firedAt }` as ISO text unless set. One time must always give the same body. */
  body?(firedAt: Date): unknown;
  /** How long after a worker's death another takes over. 30,000 unless set. */
  readonly leaseMs?: number;
}

const OPTIONS = only<TimerSourceOptions>({ ...SCHEDULE_RULES, body: OPTIONAL.call, leaseMs: OPTIONAL.atLeast(1) });

const OUTAGE_PAUSE_MS = 1000;

/** A tick that is given up would not come again, so it outwaits a broker that is down. */
async function untilQueued({ clock, signal }: SourceContext, submit: () => Promise<unknown>): Promise<unknown> {
  for (;;) {
    try {
      return await submit();
    } catch (error) {
      if (!isOutage(error) || signal.aborted) throw error;
      await sleep(clock, OUTAGE_PAUSE_MS, signal);
    }
  }
}

/**
 * Starts the flow on a schedule: once for each time, however many workers run.
 *
 * @example
 * flow('reports', { input: TICK, sources: [timerSource('nightly', { cron: '0 2 * * *' })] });
 */
export function timerSource(name: string, options: TimerSourceOptions): Source {
  checkName('A source', name);
  checkOptions(`Source '${name}'`, OPTIONS, options);
  const { body = (firedAt) => ({ firedAt: firedAt.toISOString() }), leaseMs = 30_000 } = options;
  const schedule = new Schedule(name, options);
  return {
    name,
    migrations: SOURCE_MIGRATIONS,
    run: (context) =>
      takeTurns(context, schedule, leaseMs, async ({ dueAt }) => {
        const firedAt = new Date(dueAt);
        const tick = { id: `${name}@${firedAt.toISOString()}`, body: body(firedAt) };
        // With no outcome the worker is stopping, and the tick is safely queued.
        await untilQueued(context, () => context.submit([tick]));
        return 'found';
      }),
  };
}
