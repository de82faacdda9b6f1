import { destinationsOf, systemClock, within } from '@vetro/core';
import { destinationLabel, readStatus, type StageStatus } from '@vetro/runtime';
import {
  addReadings,
  listReadings,
  listWorkers,
  READING_MS,
  runningBulkActions,
  type StageReading,
} from '@vetro/store';
import type { Transport } from '@vetro/transport';
import { findBottleneck } from './bottleneck.js';
import type { FlowScope } from './flow-scope.js';

const POINTS = 60;
const STEP_MS = { '5m': READING_MS, '1h': 60_000 };
/** Workers write their readings this much later at most, so a step is shown only then. */
const SETTLE_MS = 1000;
const BROKER_PATIENCE_MS = 2000;

/** A broker that hangs costs only the backlogs. */
function impatient(transport: Transport): Transport {
  const late = (): Error => new Error('The broker does not answer');
  const backlog: Transport['backlog'] = (...queue) =>
    within(systemClock, BROKER_PATIENCE_MS, transport.backlog(...queue), late);
  return Object.assign(Object.create(transport), { backlog });
}

/** Reads the fleet's state, and files its backlogs, which no worker knows, for the charts. */
export async function takeStatus({ flow, stem, connections, tuning }: FlowScope): Promise<StageStatus[]> {
  const stages = await readStatus(
    flow,
    { ...connections, transport: impatient(connections.transport) },
    tuning,
    BROKER_PATIENCE_MS,
  );
  const at = Date.now();
  const readings = stages.map(({ stage, backlog }) => ({ stage, at, backlog, finished: 0, totalMs: 0 }));
  await addReadings(connections.database, stem, readings);
  return stages;
}

function seriesOf(readings: readonly StageReading[], from: number, stepMs: number) {
  const byTime = new Map(readings.map((reading) => [reading.at, reading]));
  const points = Array.from({ length: POINTS }, (_, step) => byTime.get(from + step * stepMs));
  return {
    backlog: points.map((point) => point?.backlog ?? null),
    rate: points.map((point) => ((point?.finished ?? 0) * 1000) / stepMs),
    latencyMs: points.map((point) => (point?.finished ? point.totalMs / point.finished : null)),
  };
}

export async function readOverview(scope: FlowScope, { range }: { range: keyof typeof STEP_MS }) {
  const { database, stem, plans, flow, tuning } = scope;
  const stepMs = STEP_MS[range];
  const from = (Math.floor((Date.now() - SETTLE_MS) / stepMs) - POINTS) * stepMs;
  const [status, workers, readings, running] = await Promise.all([
    takeStatus(scope),
    listWorkers(database, stem),
    listReadings(database, stem, from, stepMs),
    runningBulkActions(database, stem),
  ]);
  const stages = status.map((load, at) => {
    const own = workers.filter(({ stage }) => stage === load.stage);
    const ownReadings = readings.filter(({ stage }) => stage === load.stage);
    const destinations = destinationsOf(plans[at]?.stage.steps ?? []);
    return {
      ...load,
      /** The name that `--stages` knows it by. */
      host: plans[at]?.stage.host ?? load.stage,
      steps: plans[at]?.stage.steps.map(({ name }) => name) ?? [],
      destinations: [...new Set(destinations.map((one) => destinationLabel(one, tuning.prefix, flow.name)))],
      workerIds: own.map(({ id }) => id),
      reports: own.map(({ report }) => report),
      series: seriesOf(ownReadings, from, stepMs),
    };
  });
  return { stages, bottleneck: findBottleneck(stages), from, stepMs, running };
}
