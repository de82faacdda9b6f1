import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  createDeployment,
  type Deployment,
  ORDER_OUTPUTS,
  type Servers,
  STAGES,
} from '../../tests/fleet/deployment.js';
import { Workload } from '../../tests/fleet/workload.js';
import type { Contender } from './contenders.js';

export interface Figures {
  /** The median of `rates`, in orders a second. */
  readonly rate: number;
  readonly rates: readonly number[];
  /** Median and 99th percentile at 50 orders a second, and at 70% of the rate. */
  readonly lightMs: readonly number[];
  readonly busyMs: readonly number[];
  readonly residentMb: readonly number[];
  /** Of the workers alone. */
  readonly cpuUsPerOrder: readonly number[];
  /** From starting the processes to the first order out. */
  readonly startMs: number;
  readonly idleCpuPercent: number;
}

export interface HeatOptions {
  readonly seconds: number;
  readonly rounds: number;
  readonly env: Readonly<Record<string, string>>;
  /** A folder for the CPU profiles of Vetro's workers. */
  readonly profile: string | undefined;
}

const LONGEST_DRAIN_MS = 240_000;
const MS_A_TICK = 10;

const residentMb = ({ pid }: ChildProcess): number =>
  Math.round(Number(/VmRSS:\s+(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1]) / 1024);

function cpuMs({ pid }: ChildProcess): number {
  const fields = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1]?.split(' ') ?? [];
  return (Number(fields[11]) + Number(fields[12])) * MS_A_TICK;
}

async function preparePeer({ sql, outsider, queue }: Deployment, work: Workload): Promise<void> {
  await outsider.create([...STAGES.slice(1), 'aggregate'].map((stage) => queue(`stage.${stage}`)));
  await sql.query(`create table customers (id text primary key, name text, tier text);
    create table products (id text primary key, name text, price numeric(12,2));
    create table orders (id text primary key, customer_id text, total numeric(14,2), route text, status text, document text)`);
  for (const table of ['customers', 'products'] as const) {
    await sql.query(`insert into ${table} select * from json_populate_recordset(null::${table}, $1)`, [
      JSON.stringify(work[table]),
    ]);
  }
}

/** Runs one contender by itself: warms it up until its rate is flat, measures it, and checks every saved total. */
export async function runHeat(
  contender: Contender,
  servers: Servers,
  { seconds, rounds, env, profile }: HeatOptions,
): Promise<Figures> {
  const { scale = 1, entrances = 1 } = contender;
  const work = new Workload({ customers: 1000 * scale, products: 500 * scale });
  const deployment = await createDeployment(servers);
  const { outsider, sql, queue } = deployment;
  const outputs = ORDER_OUTPUTS.map(queue);
  let workers: ChildProcess[] = [];

  /** The backlog is laid down while the entrance is frozen, so that the publisher's work is not timed. */
  async function drain(count: number): Promise<number> {
    for (const worker of workers.slice(0, entrances)) worker.kill('SIGSTOP');
    await outsider.publish(queue('incoming'), work.orders(count));
    const startedAt = performance.now();
    for (const worker of workers.slice(0, entrances)) worker.kill('SIGCONT');
    while ((await outsider.count(outputs)) < work.expected.size) {
      if (workers.some(({ exitCode }) => exitCode !== null) || performance.now() - startedAt > LONGEST_DRAIN_MS)
        throw new Error('It did not finish');
      await sleep(100);
    }
    return (count / (performance.now() - startedAt)) * 1000;
  }

  const sentAt = new Map<string, number>();
  let tookMs: number[] = [];

  /** Sends on a fixed schedule, whatever the fleet does, and times each order from when it was due. */
  async function latency(perSecond: number): Promise<number[]> {
    const orders = work.orders(Math.ceil(perSecond * Math.min(seconds, 5)));
    const sends: Promise<void>[] = [];
    tookMs = [];
    for (let sent = 0, startedAt = performance.now(); sent < orders.length; await sleep(20)) {
      const now = performance.now();
      const due = orders.slice(sent, Math.floor(((now - startedAt) * perSecond) / 1000) + 1);
      for (const { orderId } of due) sentAt.set(orderId, perSecond > 100 ? startedAt + (sent * 1000) / perSecond : now);
      sends.push(outsider.publish(queue('incoming'), due));
      sent += due.length;
    }
    await Promise.all(sends);
    for (let waited = 0; tookMs.length < orders.length && waited < 600; waited++) await sleep(100);
    tookMs.sort((a, b) => a - b);
    return [0.5, 0.99].map((share) => Number(tookMs[Math.floor(tookMs.length * share)]?.toFixed(1)));
  }

  try {
    await outsider.create([queue('incoming'), ...outputs]);
    await (contender.isVetro ? deployment.loadCatalogue(work) : preparePeer(deployment, work));
    await sql.query('analyze');
    const profiling = (args: string[]): string[] =>
      profile && contender.isVetro
        ? [
            '--cpu-prof',
            `--cpu-prof-dir=${profile}`,
            `--cpu-prof-name=${servers.broker.split(':')[0]}-${args.at(-1)}.cpuprofile`,
          ]
        : [];
    const spawnedAt = performance.now();
    const settings = {
      ...process.env,
      ...deployment.env,
      PORT: '0',
      KAFKAJS_NO_PARTITIONER_WARNING: '1',
      ...env,
      ...contender.env,
    };
    workers = contender.processes.map(([command = '', ...args]) =>
      spawn(command, [...profiling(args), ...args], { env: settings, stdio: ['ignore', 'ignore', 'inherit'] }),
    );
    await drain(1);
    const startMs = Math.round(performance.now() - spawnedAt);

    let count = 500;
    for (
      let best = 0, flat = 0, round = 0;
      (flat < 2 || performance.now() - spawnedAt < (contender.warmUpMs ?? 0)) && round < 40;
      round++
    ) {
      const rate = await drain(count);
      flat = rate > best * 1.05 ? 0 : flat + 1;
      best = Math.max(best, rate);
      count = Math.ceil(rate * seconds);
    }
    const cpuBefore = workers.map(cpuMs);
    const rates: number[] = [];
    while (rates.length < rounds) rates.push(Math.round(await drain(count * scale)));
    const cpuUsPerOrder = workers.map((worker, at) =>
      Math.round(((cpuMs(worker) - (cpuBefore[at] as number)) * 1000) / (count * scale * rounds)),
    );
    const memory = workers.map(residentMb);
    const rate = rates.toSorted((a, b) => a - b)[rounds >> 1] as number;

    await outsider.listen(
      outputs,
      ({ body }) => {
        const at = sentAt.get(JSON.parse(body).id);
        if (at !== undefined) tookMs.push(performance.now() - at);
      },
      'now',
    );
    await sleep(2000);
    const lightMs = await latency(50);
    const busyMs = await latency(rate * 0.7);
    await sleep(1000);
    const idleBefore = workers.reduce((sum, worker) => sum + cpuMs(worker), 0);
    await sleep(3000);
    const idleCpuPercent = (workers.reduce((sum, worker) => sum + cpuMs(worker), 0) - idleBefore) / 30 / workers.length;

    const { rows } = await sql.query('select id, total::text, route from orders');
    const right = rows.filter(
      ({ id, total, route }) => total === work.expected.get(id)?.total && route === work.expected.get(id)?.route,
    );
    if (right.length !== work.expected.size || rows.length !== right.length)
      throw new Error(`${right.length} of ${work.expected.size} orders are right`);
    return {
      rate,
      rates,
      lightMs,
      busyMs,
      residentMb: memory,
      cpuUsPerOrder,
      startMs,
      idleCpuPercent: Number(idleCpuPercent.toFixed(1)),
    };
  } finally {
    await Promise.all(workers.map((worker) => worker.kill(profile ? 'SIGTERM' : 'SIGKILL') && once(worker, 'exit')));
    await deployment.remove();
  }
}
