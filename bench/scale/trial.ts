import { availableParallelism } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Servers } from '../../tests/fleet/deployment.js';
import type { Outsider } from '../../tests/fleet/outsider.js';
import { ROOT } from '../../tests/support/command.js';
import { drained } from '../rig/drain.js';
import { Fleet, type Profile, vetroRun } from '../rig/fleet.js';
import { cpuMs, machineCpuMs } from '../rig/readings.js';
import type { Own } from '../rig/scope.js';
import { deploy } from '../rig/servers.js';
import { sum } from '../rig/statistics.js';
import { API_MS, type Call, startSlowApi } from './slow-api.js';

export const PLACES = ['middle', 'entrance', 'computing'] as const;

export interface TrialOptions {
  readonly place: (typeof PLACES)[number];
  readonly concurrency: number;
  readonly seconds: number;
  readonly profile: Profile | undefined;
}

/** Rates are in messages a second. */
export interface Drain {
  /** From a fifth of the way to seven tenths. */
  readonly steady: number;
  /** To the last message, which a worker that holds more than its share delays. */
  readonly whole: number;
  /** How many messages each worker took. */
  readonly shares: readonly number[];
  /** Shares of the machine: all that it did, and the stage's workers' part. */
  readonly machineBusy: number;
  readonly workersBusy: number;
}

const PARTITIONS = 12;
/** What the first worker gets through while three others start. */
const JOINING_SECONDS = 4;
const run = (stages: string) => vetroRun('--flow', `${ROOT}bench/scale/flow.ts`, '--no-watch', '--stages', stages);

function drainOf(calls: readonly Call[], startedAt: number, cpuUsedMs: readonly number[]): Drain {
  if (calls.length === 0) throw new Error('The backlog was gone before the workers had joined; raise --seconds');
  const timeAt = (share: number): number => (calls[Math.floor((calls.length - 1) * share)] as Call).answeredAt;
  const workers = [...new Set(calls.map(({ worker }) => worker))];
  const [machineBusy = 0, workersBusy = 0] = cpuUsedMs.map(
    (ms) => ms / (performance.now() - startedAt) / availableParallelism(),
  );
  return {
    steady: (calls.length * 0.5 * 1000) / (timeAt(0.7) - timeAt(0.2)),
    whole: (calls.length * 1000) / (timeAt(1) - startedAt),
    shares: workers.map((one) => calls.filter(({ worker }) => worker === one).length),
    machineBusy,
    workersBusy,
  };
}

async function checkAnswers(fleet: Fleet, outsider: Outsider, queue: string, count: number): Promise<void> {
  await drained(fleet, count, () => outsider.count([queue]));
  const published = await outsider.count([queue]);
  const answers: { number: number; double: number }[] = [];
  await outsider.listen([queue], ({ body }) => answers.push(JSON.parse(body)));
  await drained(fleet, published, async () => answers.length);
  const right = new Set(answers.filter(({ number, double }) => double === 2 * number).map(({ number }) => number));
  if (right.size !== count || answers.length !== count)
    throw new Error(`${count} messages gave ${answers.length} answers, and ${right.size} of them a right one`);
}

/** Drains a backlog that three workers join the first on, one that comes when all four stand, and one with the first alone. */
export async function runTrial(own: Own, servers: Servers, { place, concurrency, seconds, profile }: TrialOptions) {
  const api = await startSlowApi(own);
  const layout = { flow: 'scale', stages: ['accept', 'call', 'finish'], outputs: ['answers'], partitions: PARTITIONS };
  const { env, outsider, queue } = await deploy(own, servers, layout);
  const settings = { SCALE_API_URL: api.url, SCALE_PLACE: place, SCALE_CONCURRENCY: String(concurrency) };
  const fleet = new Fleet(own, { ...env, ...settings }, profile);
  let sent = 0;

  function send(workerSeconds: number): Promise<void> {
    const length = Math.ceil((workerSeconds * concurrency * 1000) / API_MS);
    return outsider.publish(
      queue('incoming'),
      Array.from({ length }, () => ({ customerId: `c-${sent}`, number: sent++ })),
    );
  }

  /** Times the calls from now until all that was sent is through. */
  async function time(meanwhile?: () => Promise<void>): Promise<Drain> {
    const callers = fleet.members.filter(({ name }) => name !== 'accept');
    const readCpu = (): number[] => [machineCpuMs(), sum(callers.map(({ pid }) => cpuMs(pid)))];
    const [startedAt, from, cpuBefore] = [performance.now(), api.calls.length, readCpu()];
    await meanwhile?.();
    await drained(fleet, sent, async () => api.calls.length);
    return drainOf(
      api.calls.slice(from),
      startedAt,
      readCpu().map((ms, at) => ms - (cpuBefore[at] as number)),
    );
  }

  await outsider.create([queue('incoming'), queue('answers')]);
  await fleet.start({ ...(place !== 'entrance' && { accept: run('accept') }), first: run('call') });
  await fleet.ready();
  await send(4 * seconds + JOINING_SECONDS);
  // The first worker has time to take all that it wants.
  await sleep(1500);
  const joiners = await fleet.start({ second: run('call'), third: run('call'), fourth: run('call') });
  await fleet.ready(joiners);
  const joining = await time();
  const standing = await time(() => send(4 * seconds));

  // Last, as a cold worker is slower and would flatter the four.
  await Promise.all(joiners.map((worker) => fleet.stop(worker, 'SIGTERM')));
  await time(() => send(1));
  const one = await time(() => send(seconds / 2));

  // Only now, as it would have taken CPU from the stage that is measured.
  await fleet.start({ finish: run('finish') });
  await checkAnswers(fleet, outsider, queue('answers'), sent);
  if (api.calls.length !== sent) throw new Error(`${sent} messages made ${api.calls.length} calls`);
  return { one, standing, joining };
}
