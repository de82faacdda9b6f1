import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { STAGES } from '../../tests/fleet/deployment.js';
import { CLI, ROOT } from '../../tests/support/command.js';

export interface Contender {
  /** One command line for each process. Those that read the incoming queue come first. */
  readonly processes: readonly (readonly string[])[];
  readonly entrances?: number;
  readonly isVetro?: boolean;
  readonly env?: Readonly<Record<string, string>>;
  /** Sends its traces to a collector that the race provides. */
  readonly traced?: boolean;
  /** Multiplies the catalogue, the backlog and the orders already stored. */
  readonly scale?: number;
  /** The least that it is warmed up for: a JVM gains in steps, with flat stretches between. */
  readonly warmUpMs?: number;
  /** Builds or installs it. Returns what is missing, if anything. */
  prepare?(): string | undefined;
}

const NODE_PEERS = `${ROOT}bench/peers/node`;
const JAVA_PEER = `${ROOT}bench/peers/java/run`;
const succeeds = (command: string, args: string[], cwd = ROOT): boolean =>
  spawnSync(command, args, { cwd, stdio: 'ignore' }).status === 0;
const each = (...command: string[]): string[][] => STAGES.map((stage) => [...command, stage]);

const java = (mode: string): Contender => ({
  processes: each(JAVA_PEER, 'Peer', mode),
  warmUpMs: 100_000,
  prepare: () => (succeeds(JAVA_PEER, []) ? undefined : 'Java 17 and Maven'),
});

const node = (...args: string[]): Contender => ({
  processes: each(process.execPath, ...args),
  prepare: () =>
    existsSync(`${NODE_PEERS}/node_modules`) || succeeds('npm', ['install'], NODE_PEERS)
      ? undefined
      : 'its npm packages',
});

const VETRO = [process.execPath, CLI, 'run', '--stages'];
const vetro: Contender = { processes: each(...VETRO), isVetro: true };

export const CONTENDERS: Readonly<Record<string, Contender>> = {
  vetro,
  'vetro-together': { isVetro: true, entrances: 2, processes: [1, 2].map(() => [...VETRO, STAGES.join()]) },
  'vetro-unobserved': { ...vetro, env: { VETRO_METRICS: 'off', VETRO_HISTORY: 'off' } },
  'vetro-trace-1pc': {
    ...vetro,
    traced: true,
    env: { OTEL_TRACES_SAMPLER: 'parentbased_traceidratio', OTEL_TRACES_SAMPLER_ARG: '0.01' },
  },
  'vetro-trace-all': { ...vetro, traced: true },
  'vetro-10x': { ...vetro, scale: 10 },
  'java-batched': java('batched'),
  'java-plain': java('plain'),
  nest: node(`${NODE_PEERS}/nest.js`),
  bare: node(`${NODE_PEERS}/bare.js`, 'single'),
  'bare-packed': node('--max-semi-space-size=32', `${NODE_PEERS}/bare.js`, 'packed'),
};
