import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { STAGES } from '../../tests/fleet/deployment.js';
import { ROOT } from '../../tests/support/command.js';
import { type CommandLine, type Environment, eachStage, vetroRun } from '../rig/fleet.js';

export interface Contender {
  /** What the chart calls it, on RabbitMQ and, if that differs, on Kafka. */
  readonly titles: readonly [string, string?];
  /** Each process's command line, by its name. Those that read the incoming queue come first. */
  readonly processes: Readonly<Record<string, CommandLine>>;
  readonly entrances?: number;
  readonly isVetro?: boolean;
  /** Its incoming queue must deliver to one consumer at a time. */
  readonly isOrdered?: boolean;
  readonly env?: Environment;
  /** Sends its traces to a collector that the race provides. */
  readonly traced?: boolean;
  /** Multiplies the catalogue, the backlog and the orders already stored. */
  readonly scale?: number;
  /** Builds or installs it. Returns what is missing, if anything. */
  prepare?(): string | undefined;
}

const NODE_PEERS = `${ROOT}bench/peers/node`;
const JAVA_PEER = `${ROOT}bench/peers/java/run`;
const succeeds = (command: string, args: string[], cwd = ROOT): boolean =>
  spawnSync(command, args, { cwd, stdio: 'ignore' }).status === 0;
const each = (...command: string[]): Contender['processes'] => eachStage(STAGES, command);

const java = (mode: string, how: string): Contender => ({
  titles: [`Spring AMQP, ${how}`, `Camel, ${how}`],
  processes: each(JAVA_PEER, 'Peer', mode),
  prepare: () => (succeeds(JAVA_PEER, []) ? undefined : 'Java 17 and Maven'),
});

const node = (title: string, ...args: string[]): Contender => ({
  titles: [title],
  env: { KAFKAJS_NO_PARTITIONER_WARNING: '1' },
  processes: each(process.execPath, ...args),
  prepare: () =>
    existsSync(`${NODE_PEERS}/node_modules`) || succeeds('npm', ['install'], NODE_PEERS)
      ? undefined
      : 'its npm packages',
});

const vetro = (title: string): Contender => ({ titles: [title], processes: eachStage(STAGES), isVetro: true });
const ALL_STAGES = vetroRun('--stages', STAGES.join());

export const CONTENDERS: Readonly<Record<string, Contender>> = {
  vetro: vetro('Vetro'),
  'vetro-together': {
    ...vetro('Vetro, all stages in two processes'),
    entrances: 2,
    processes: { first: ALL_STAGES, second: ALL_STAGES },
  },
  'vetro-ordered': {
    ...vetro('Vetro, ordered'),
    isOrdered: true,
    processes: each(...vetroRun('--flow', `${ROOT}bench/race/ordered.yaml`, '--no-watch', '--stages')),
  },
  'vetro-unobserved': { ...vetro('Vetro, no metrics or history'), env: { VETRO_METRICS: 'off', VETRO_HISTORY: 'off' } },
  'vetro-trace-1pc': {
    ...vetro('Vetro, tracing 1%'),
    traced: true,
    env: { OTEL_TRACES_SAMPLER: 'parentbased_traceidratio', OTEL_TRACES_SAMPLER_ARG: '0.01' },
  },
  'vetro-trace-all': { ...vetro('Vetro, tracing all'), traced: true },
  'vetro-10x': { ...vetro('Vetro, ten times the data'), scale: 10 },
  'java-batched': java('batched', 'batched by hand'),
  'java-plain': java('plain', 'one at a time'),
  nest: node('NestJS', `${NODE_PEERS}/nest.js`),
  bare: node('Bare Node, batched by hand', `${NODE_PEERS}/bare.js`, 'single'),
  'bare-packed': node('Bare Node, packed by hand', '--max-semi-space-size=32', `${NODE_PEERS}/bare.js`, 'packed'),
};
