import { setTimeout as sleep } from 'node:timers/promises';
import { ORDER_OUTPUTS, type Servers } from '../../tests/fleet/deployment.js';
import { Workload } from '../../tests/fleet/workload.js';
import { drained } from '../rig/drain.js';
import { type Environment, Fleet, type Profile } from '../rig/fleet.js';
import { cpuMs, residentMb } from '../rig/readings.js';
import type { Own } from '../rig/scope.js';
import { deploy } from '../rig/servers.js';
import { median, rounded, sum } from '../rig/statistics.js';
import { checkTotals } from '../rig/totals.js';
import type { Contender } from './contenders.js';
import { type Lap, lap } from './course.js';
import { type Latencies, latencies } from './latency.js';
import { preparePeer, seedOrders } from './tables.js';
import { type WarmUp, warmUp } from './warm-up.js';

export interface Figures extends Partial<Latencies> {
  /** The median of `rates`, in orders a second. */
  readonly rate: number;
  readonly rates: readonly number[];
  readonly sizes: { readonly backlog: number; readonly catalogue: number; readonly storedOrders: number };
  readonly residentMb: readonly number[];
  /** Of each worker, and of all else on the machine: the broker, Postgres and Redis. */
  readonly cpuUsPerOrder: readonly number[];
  readonly serversCpuUsPerOrder: number;
  /** From starting the processes to the first order out. */
  readonly startMs: number;
  /** Of a core, for the mean worker. */
  readonly idleCpuPercent?: number;
  readonly warmUp: WarmUp;
}

export interface HeatOptions {
  readonly seconds: number;
  readonly rounds: number;
  readonly longestWarmUpSeconds: number;
  /** Leaves out latency and idling. */
  readonly isRateOnly: boolean;
  readonly env: Environment;
  readonly profile: Profile | undefined;
}

const STORED_ORDERS = 50_000;
const IDLE_MS = 5000;

async function idleCpuPercent({ members }: Fleet): Promise<number> {
  const used = (): number => sum(members.map(({ pid }) => cpuMs(pid)));
  // V8 collects the garbage of the load some seconds after it ends.
  await sleep(IDLE_MS);
  const before = used();
  await sleep(IDLE_MS);
  return rounded(((used() - before) / IDLE_MS / members.length) * 100, 1);
}

/** Runs one contender by itself: warms it up until its rate is flat, measures it, and checks every saved total. */
export async function runHeat(
  own: Own,
  contender: Contender,
  servers: Servers,
  options: HeatOptions,
): Promise<Figures> {
  const { scale = 1, entrances = 1 } = contender;
  const work = new Workload({ customers: 1000 * scale, products: 500 * scale });
  const deployment = await deploy(own, servers);
  const { outsider, sql, queue } = deployment;
  const outputs = ORDER_OUTPUTS.map(queue);
  await outsider.create([queue('incoming')], contender.isOrdered);
  await outsider.create(outputs);
  await (contender.isVetro ? deployment.loadCatalogue(work) : preparePeer(deployment, work));
  await sql.query('analyze customers, products');
  await outsider.publish(queue('incoming'), work.orders(1));

  const fleet = new Fleet(own, { ...deployment.env, ...options.env, ...contender.env }, options.profile);
  const spawnedAt = performance.now();
  const members = await fleet.start(contender.processes);
  const startMs = Math.round((await drained(fleet, 1, () => outsider.count(outputs))).lastAt - spawnedAt);
  if (contender.isVetro) await fleet.ready();
  const course = { deployment, fleet, work, entrances: members.slice(0, entrances) };

  const warm = await warmUp(course, options.longestWarmUpSeconds);
  await checkTotals(sql, work);
  // However long each took to warm up, all are measured on a table of one size.
  const storedOrders = STORED_ORDERS * scale;
  await seedOrders(deployment, storedOrders);

  const backlog = Math.ceil(median(warm.rates.slice(-3)) * options.seconds) * scale;
  const laps: Lap[] = [];
  while (laps.length < options.rounds / scale) laps.push(await lap(course, backlog));
  const rates = laps.map(({ rate }) => Math.round(rate));
  const usPerOrder = (ms: (lap: Lap) => number): number =>
    Math.round((sum(laps.map(ms)) * 1000) / backlog / laps.length);
  const figures = {
    rate: median(rates),
    rates,
    sizes: { backlog, catalogue: work.customers.length + work.products.length, storedOrders },
    residentMb: members.map(({ pid }) => residentMb(pid)),
    cpuUsPerOrder: members.map((_, at) => usPerOrder(({ workersCpuMs }) => workersCpuMs[at] as number)),
    serversCpuUsPerOrder: usPerOrder(({ serversCpuMs }) => serversCpuMs),
    startMs,
    ...(!options.isRateOnly && {
      ...(await latencies(course, median(rates), options.seconds)),
      idleCpuPercent: await idleCpuPercent(fleet),
    }),
    warmUp: warm,
  };
  await checkTotals(sql, work);
  return figures;
}
