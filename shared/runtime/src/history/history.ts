import { type Clock, type Log, logCatalogue, reasonOf, type Sql, sleep, systemClock } from '@vetro/core';
import { type HistoryBounds, sweepPassages, sweepReadings } from '@vetro/store';
import type { Recorder } from '@vetro/telemetry';
import { FlowHistory } from './flow-history.js';
import { Sampler } from './sampler.js';

export const HISTORY_LOGS = logCatalogue('VETRO', {
  cannotWrite: [200, 'warn', 'The history cannot be written: {reason}'],
  writesAgain: [201, 'info', 'The history is written again'],
  dropped: [202, 'warn', 'The history left out {count} passages of {flow} that it had no room for'],
});

/** An id that begins so is never sampled away, so that a trial message can be followed under any load. */
export const TRIAL_PREFIX = 'trial-';

const WRITE_MS = 500;
const RETRY_MS = 3000;
const SWEEP_MS = 60_000;
/** Enough to delete more than one write can add. */
const SWEEP_ROUNDS = 3;
const LAST_WRITE_MS = 2000;
const MAX_REASON_LENGTH = 500;

interface HistoryOptions extends HistoryBounds {
  /** Successes recorded each second, for each stage of this worker, before sampling begins. */
  readonly perSecond: number;
  readonly clock?: Clock;
}

/** The id of a trace that was kept, from its `traceparent`. */
export function sampledTraceId(traceparent: string | null | undefined): string | null {
  return /^[0-9a-f]{2}-([0-9a-f]{32})-[0-9a-f]{16}-[0-9a-f][13579bdf]$/.exec(traceparent ?? '')?.[1] ?? null;
}

/** Records passages for the console. Stages only add to bounded lists, and never wait for the database. */
export class History {
  private readonly flows = new Map<string, FlowHistory>();
  private readonly stopping = new AbortController();
  private readonly clock: Clock;
  private readonly writing: Promise<void>;
  private sweepAt: number;
  private failing = false;
  /** Set while there is nothing to write. */
  private resting: AbortController | undefined;

  constructor(
    private readonly sql: Sql,
    private readonly log: Log,
    private readonly options: HistoryOptions,
  ) {
    this.clock = options.clock ?? systemClock;
    this.sweepAt = this.clock.now() + SWEEP_MS;
    this.writing = this.run();
  }

  readonly recorder: Recorder = (flow, stage) => {
    const history = this.flows.get(flow) ?? new FlowHistory(flow);
    this.flows.set(flow, history);
    const sampler = new Sampler(this.options.perSecond);
    return {
      done: ({ envelope, takenAt, trace }, ending, now, failure) => {
        this.wake();
        const { id, attempts } = envelope;
        if (ending !== 'abandoned') history.count(stage, now, now - takenAt);
        if (!(sampler.keeps(id, now) || failure || attempts > 0 || id.startsWith(TRIAL_PREFIX))) return;
        history.add({
          // A copy, as a decoded id is a view of its whole pack.
          id: structuredClone(id),
          stage,
          ending,
          attempt: attempts + 1,
          enteredAt: envelope.enteredAt,
          takenAt,
          doneAt: now,
          code: failure?.code ?? null,
          reason: failure?.reason.slice(0, MAX_REASON_LENGTH) ?? null,
          traceId: sampledTraceId((trace ?? envelope).marks.traceparent),
        });
      },
    };
  };

  /** Writes what is left, unless the database keeps it waiting. */
  async stop(): Promise<void> {
    this.stopping.abort();
    this.wake();
    const written = new AbortController();
    void this.writing.then(() => written.abort());
    await sleep(this.clock, LAST_WRITE_MS, written.signal);
  }

  private wake(): void {
    this.resting?.abort();
    this.resting = undefined;
  }

  /** So that an idle worker is woken only to sweep. */
  private async rest(): Promise<void> {
    if (this.stopping.signal.aborted || [...this.flows.values()].some(({ isEmpty }) => !isEmpty)) return;
    this.resting = new AbortController();
    await sleep(this.clock, Math.max(0, this.sweepAt - this.clock.now()), this.resting.signal);
  }

  private async run(): Promise<void> {
    const { signal } = this.stopping;
    for (let isLast = false; !isLast; ) {
      await this.rest();
      await sleep(this.clock, this.failing ? RETRY_MS : WRITE_MS, signal);
      isLast = signal.aborted;
      try {
        for (const history of this.flows.values()) await history.write(this.sql);
        if (!isLast && this.clock.now() >= this.sweepAt) await this.sweep();
        if (this.failing) this.log.coded(HISTORY_LOGS.writesAgain);
        this.failing = false;
      } catch (error) {
        if (!this.failing) this.log.coded(HISTORY_LOGS.cannotWrite, { reason: reasonOf(error) });
        this.failing = true;
      }
    }
  }

  /** While more is left, it goes on after the next write. */
  private async sweep(): Promise<void> {
    let more = false;
    for (const history of this.flows.values()) {
      const { flow, dropped: count } = history;
      if (count > 0) this.log.coded(HISTORY_LOGS.dropped, { flow, count });
      history.dropped = 0;
      await sweepReadings(this.sql, flow);
      let rounds = 0;
      while (rounds < SWEEP_ROUNDS && (await sweepPassages(this.sql, flow, this.options))) rounds++;
      more ||= rounds === SWEEP_ROUNDS;
    }
    if (!more) this.sweepAt = this.clock.now() + SWEEP_MS;
  }
}
