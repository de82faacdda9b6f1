import { brokerSourcesOf, type FlowDefinition } from '@vetro/core';
import {
  countFailures,
  countParked,
  listPauses,
  listWorkers,
  outboxDepth,
  type StuckMessage,
  type WorkerReport,
} from '@vetro/store';
import { FlowBrokers } from '../flow/brokers.js';
import type { Connections } from '../flow/connections.js';
import { envelopesIn } from '../outbox/pack-sizes.js';
import { inputQueues, planStages } from '../stage/plan.js';
import type { Tuning } from '../tuning.js';
import { backlogWith, readSourceStatus, type SourceStatus } from './source-status.js';

export interface StageStatus {
  readonly stage: string;
  readonly workers: number;
  /** Messages that wait on the broker, however they are packed. Null while the broker cannot say. */
  readonly backlog: number | null;
  /** Messages a second. */
  readonly rate: number;
  readonly latencyMs: number;
  readonly oldestAgeMs: number;
  /** Open rejections and dead letters. */
  readonly failures: number;
  readonly retrying: number;
  readonly unsent: number;
  /** In ordered mode, those that wait in Postgres for an earlier one of their key. */
  readonly parked: number;
  /** The operator's reason. */
  readonly pause: string | null;
  readonly problems: readonly string[];
  /** Messages that keep meeting an outage. */
  readonly stuck: readonly StuckMessage[];
  /** Only on the first stage of a flow that reads topics or queues. Its `backlog` includes theirs. */
  readonly sources?: readonly SourceStatus[];
}

const SOURCE_PATIENCE_MS = 5000;

const sum = (numbers: readonly number[]): number => numbers.reduce((a, b) => a + b, 0);

function meanOf(numbers: readonly (number | undefined)[]): number | undefined {
  const known = numbers.filter((number) => number !== undefined);
  return known.length > 0 ? sum(known) / known.length : undefined;
}

/** The whole fleet's state, from any process. */
export async function readStatus(
  flow: FlowDefinition,
  connections: Connections,
  tuning: Tuning,
  sourcePatienceMs: number = SOURCE_PATIENCE_MS,
): Promise<StageStatus[]> {
  const brokers = new FlowBrokers(flow, connections, tuning);
  const [stages, sources] = await Promise.all([
    readStageStatus(flow, connections, tuning),
    Promise.all(brokerSourcesOf(flow).map((source) => readSourceStatus(source, brokers, sourcePatienceMs))),
  ]);
  return stages.map((stage, at) =>
    at === 0 && sources.length > 0 ? { ...stage, backlog: backlogWith(stage.backlog, sources), sources } : stage,
  );
}

/** The same without the sources, which are on other brokers. */
export async function readStageStatus(
  flow: FlowDefinition,
  { database, transport }: Connections,
  tuning: Tuning,
): Promise<StageStatus[]> {
  const stem = tuning.prefix + flow.name;
  const [workers, failures, outbox, parked, pauses] = await Promise.all([
    listWorkers(database, stem),
    countFailures(database, stem),
    outboxDepth(database, stem),
    countParked(database, stem),
    listPauses(database, stem),
  ]);
  const reportsOf = (stage: string | undefined): WorkerReport[] =>
    workers.filter((worker) => worker.stage === stage).map(({ report }) => report);

  return Promise.all(
    planStages(flow, tuning).map(async (plan, at) => {
      const stage = plan.stage.name;
      const reports = reportsOf(stage);
      // A broker counts packs, so their size comes from the workers that make or take them.
      const feeders = reportsOf(flow.stages[at - 1]?.name).flatMap(({ sentPacks = [] }) =>
        sentPacks.length > 0 ? [sentPacks] : [],
      );
      const unpacked = (packs: number): number =>
        feeders.length > 0
          ? sum(feeders.map((totals) => envelopesIn(packs / feeders.length, totals)))
          : packs * (meanOf(reports.map(({ packSizeIn }) => packSizeIn)) ?? 1);
      const backlogOf = async (queue: string): Promise<number> => {
        const { messages, envelopes } = await transport.backlog(queue, queue);
        return envelopes ?? (queue === plan.queues.incoming ? messages : Math.round(unpacked(messages)));
      };
      const rate = sum(reports.map((report) => report.rate));
      const depth = outbox.find((row) => row.stage === stage);
      const early = parked.find((row) => row.stage === stage);
      return {
        stage,
        workers: reports.length,
        backlog: await Promise.all(inputQueues(plan).map(backlogOf)).then(sum, () => null),
        rate,
        latencyMs: rate > 0 ? sum(reports.map((report) => report.latencyMs * report.rate)) / rate : 0,
        oldestAgeMs: Math.max(0, early?.longestMs ?? 0, ...reports.map(({ oldestAgeMs }) => oldestAgeMs)),
        failures: sum(failures.filter((cause) => cause.stage === stage).map(({ count }) => count)),
        retrying: depth?.retrying ?? 0,
        unsent: depth?.unsent ?? 0,
        parked: early?.count ?? 0,
        pause: pauses.get(stage) ?? null,
        problems: [...new Set(reports.flatMap(({ problem }) => problem ?? []))],
        stuck: reports.flatMap(({ stuck = [] }) => stuck),
      };
    }),
  );
}
