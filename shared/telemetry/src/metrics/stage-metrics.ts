import { type Executor, type Log, noTelemetry, reasonOf, type Telemetry } from '@vetro/core';
import { TELEMETRY_LOGS } from '../logs/codes.js';
import type { Ending, Passage, StageObserver, Watched } from '../observer.js';
import { Bounded } from './bounded.js';
import { ExecutorMetrics } from './executor-metrics.js';
import type { Exposition, Labels } from './exposition.js';
import { Histogram } from './histogram.js';
import { Reading } from './reading.js';

const MOST_EXECUTORS = 100;
const MOST_NAMES = 30;
const MOST_LABELS = 30;

const counters = (): Bounded<{ count: number }> => new Bounded(MOST_LABELS, () => ({ count: 0 }));
const readings = (): Bounded<{ reading?: Reading<number> }> => new Bounded(MOST_LABELS, () => ({}));

/** One stage's figures in this process. */
export class StageMetrics implements StageObserver {
  private readonly endings = { passed: 0, duplicate: 0, rejected: 0, retried: 0, dead: 0, abandoned: 0 };
  private readonly duration = new Histogram();
  private readonly age = new Histogram();
  private readonly failures = counters();
  private readonly executors = new Bounded(MOST_EXECUTORS, () => new ExecutorMetrics());
  private readonly events = new Bounded(MOST_NAMES, counters);
  private readonly gauges = new Bounded(MOST_NAMES, readings);
  private lockConflicts = 0;

  readonly telemetry: Telemetry = {
    ...noTelemetry,
    count: (event, amount = 1, label = '') => {
      if (!(amount >= 0 && Number.isFinite(amount))) return;
      if (event === 'lock_conflicts') this.lockConflicts += amount;
      else this.events.of(event).of(label).count += amount;
    },
    gauge: (name, read, label = '') => {
      this.gauges.of(name).of(label).reading = new Reading(read, (error) =>
        this.log.coded(TELEMETRY_LOGS.gaugeFailed, { ...this.labels, gauge: name, reason: reasonOf(error) }),
      );
    },
  };

  constructor(
    private readonly labels: Labels,
    private readonly log: Log,
  ) {}

  /** Their series then start at zero, so that a rate sees their first runs. */
  expect(steps: readonly Executor[]): void {
    for (const { name } of steps) this.executors.of(name);
  }

  take(): undefined {
    return undefined;
  }

  watch(step: Executor, _parent: Telemetry | undefined, execute: () => unknown, message?: Watched): unknown {
    return this.executors.of(step.name).watch(execute, message);
  }

  done({ envelope, takenAt }: Passage, ending: Ending, now: number, failure?: { readonly code: string }): void {
    if (ending === 'passed') this.endings.passed++;
    else this.endings[ending]++;
    this.duration.observe(now - takenAt);
    this.age.observe(now - envelope.enteredAt);
    if (failure && ending !== 'retried') this.failures.of(failure.code).count++;
  }

  /** Those of a flow that has been replaced read from what is no longer there. */
  forgetGauges(): void {
    this.gauges.series.clear();
  }

  async write(out: Exposition): Promise<void> {
    const { labels } = this;
    for (const [outcome, count] of Object.entries(this.endings))
      out.add('messages_total', { ...labels, outcome }, count);
    for (const [code, { count }] of this.failures.series) out.add('failures_total', { ...labels, code }, count);
    out.addHistogram('stage_duration_seconds', labels, this.duration);
    out.addHistogram('message_age_seconds', labels, this.age);
    out.add('lock_conflicts_total', labels, this.lockConflicts);
    for (const [executor, metrics] of this.executors.series) metrics.write(out, { ...labels, executor });
    for (const [event, { series }] of this.events.series)
      for (const [label, { count }] of series) out.add('events_total', { ...labels, event, label }, count);
    const gauges = [...this.gauges.series].flatMap(([name, { series }]) =>
      [...series].map(async ([label, { reading }]) => {
        const value = Number(await reading?.get());
        if (name === 'open_groups') out.add(name, { ...labels, aggregator: label }, value);
        else out.add('readings', { ...labels, name, label }, value);
      }),
    );
    await Promise.all(gauges);
  }
}
