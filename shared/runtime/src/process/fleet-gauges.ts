import { brokerSourcesOf, type FlowDefinition, isUsageError, type Log, reasonOf } from '@vetro/core';
import { type Exposition, Reading, TELEMETRY_LOGS } from '@vetro/telemetry';
import { FlowBrokers } from '../flow/brokers.js';
import type { Connections } from '../flow/connections.js';
import { backlogWith } from '../operations/source-status.js';
import { readStageStatus, type StageStatus } from '../operations/status.js';
import type { Tuning } from '../tuning.js';

/** One flow's figures across the fleet. Every process gives all stages', so one with no worker is still seen. */
export class FleetGauges {
  private readonly flow: string;
  private readonly status: Reading<StageStatus[]>;
  /** Each is read apart, so that one broker's outage hides no other figure. */
  private readonly sources: readonly { readonly name: string; readonly backlog: Reading<number> }[];
  /** Since when each stage has had a backlog and finished nothing. */
  private readonly stalledSince = new Map<string, number>();

  constructor(flow: FlowDefinition, connections: Connections, tuning: Tuning, log: Log) {
    this.flow = tuning.prefix + flow.name;
    this.status = new Reading(
      () => readStageStatus(flow, connections, tuning),
      (error) => log.coded(TELEMETRY_LOGS.gaugeFailed, { gauge: "the fleet's status", reason: reasonOf(error) }),
    );
    const brokers = new FlowBrokers(flow, connections, tuning);
    this.sources = brokerSourcesOf(flow).map((source) => ({
      name: source.name,
      backlog: new Reading(
        async () => (await brokers.backlog(source)).messages,
        (error) => {
          // A process that does not run the first stage need not have the URL of a source's broker.
          if (isUsageError(error)) return;
          log.coded(TELEMETRY_LOGS.gaugeFailed, { gauge: `the backlog of ${source.name}`, reason: reasonOf(error) });
        },
      ),
    }));
  }

  /** What cannot be read is left out: a stale or zero backlog would scale a stage down in an outage. */
  async write(out: Exposition): Promise<void> {
    const { flow } = this;
    const [own, sources] = await Promise.all([
      this.status.get(),
      Promise.all(this.sources.map(async ({ name, backlog }) => ({ name, backlog: (await backlog.get()) ?? null }))),
    ]);
    out.add('fleet_readable', { flow }, own?.every(({ backlog }) => backlog !== null) ? 1 : 0);
    for (const { name: source, backlog } of sources) {
      out.add('source_readable', { flow, source }, backlog === null ? 0 : 1);
      if (backlog !== null) out.add('source_backlog_messages', { flow, source }, backlog);
    }
    const stages = own?.map((one, at) => (at === 0 ? { ...one, backlog: backlogWith(one.backlog, sources) } : one));
    for (const status of stages ?? []) {
      const labels = { flow, stage: status.stage };
      if (status.backlog !== null) out.add('backlog_messages', labels, status.backlog);
      out.add('oldest_message_age_seconds', labels, Math.max(status.oldestAgeMs, this.stalledMs(status)) / 1000);
      out.add('outbox_messages', { ...labels, state: 'unsent' }, status.unsent);
      out.add('outbox_messages', { ...labels, state: 'retrying' }, status.retrying);
      out.add('parked_messages', labels, status.parked);
      out.add('open_failures', labels, status.failures);
      out.add('workers', labels, status.workers);
      out.add('stage_paused', labels, status.pause === null ? 0 : 1);
    }
  }

  /** Workers know only the ages of what they hold. What nobody takes is at least as old as the stall. */
  private stalledMs({ stage, backlog, rate }: StageStatus): number {
    const now = performance.now();
    if (backlog === 0 || rate > 0) this.stalledSince.delete(stage);
    else if (backlog !== null && !this.stalledSince.has(stage)) this.stalledSince.set(stage, now);
    return now - (this.stalledSince.get(stage) ?? now);
  }
}
