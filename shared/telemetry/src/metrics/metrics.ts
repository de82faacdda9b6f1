import type { Log } from '@vetro/core';
import type { Exposition } from './exposition.js';
import { StageMetrics } from './stage-metrics.js';

/** What this process has counted. The counts outlive a reload of its flows. */
export class Metrics {
  private readonly stages = new Map<string, StageMetrics>();

  constructor(private readonly log: Log) {}

  /** It is an `Observer`. */
  readonly of = (flow: string, stage: string): StageMetrics => {
    const key = `${flow} ${stage}`;
    const metrics = this.stages.get(key) ?? new StageMetrics({ flow, stage }, this.log);
    this.stages.set(key, metrics);
    return metrics;
  };

  forgetGauges(): void {
    for (const stage of this.stages.values()) stage.forgetGauges();
  }

  async write(out: Exposition): Promise<void> {
    const { user, system } = process.cpuUsage();
    out.add('process_cpu_seconds_total', {}, (user + system) / 1e6);
    out.add('process_resident_memory_bytes', {}, process.memoryUsage.rss());
    out.add('event_loop_busy_seconds_total', {}, performance.eventLoopUtilization().active / 1000);
    await Promise.all([...this.stages.values()].map((stage) => stage.write(out)));
  }
}
