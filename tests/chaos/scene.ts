import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { startPostgres } from '../servers/src/postgres.js';
import type { PrivateServer } from '../servers/src/private-server.js';
import { startRedis } from '../servers/src/redis.js';
import { runCommand } from '../support/command.js';
import type { Broker } from './broker.js';
import { copyBundle, type Safeguard } from './bundle.js';
import { Database } from './database.js';
import { Dice } from './dice.js';
import { Fleet } from './fleet.js';
import { privateKafka } from './kafka.js';
import { Network } from './network.js';
import { ordersScenario } from './orders/scenario.js';
import { privateRabbitMq } from './rabbitmq.js';
import { queueName, type Scenario } from './scenario.js';
import type { Timeline } from './timeline.js';
import { Traffic } from './traffic.js';
import { SOURCE_QUEUE } from './usage/flow/limits.js';
import { usageScenario } from './usage/scenario.js';

export type BrokerName = 'rabbitmq' | 'kafka';

export const SCENARIOS = { orders: ordersScenario, usage: usageScenario };

export interface SceneOptions {
  readonly flow: keyof typeof SCENARIOS;
  readonly broker: BrokerName;
  /** Runs Kafka as one node instead of three. It starts sooner, but no partition can change its leader. */
  readonly singleNode?: boolean;
  /** For `usage`: it reads from the other kind of broker, and publishes to topics or queues that it does not own. */
  readonly bridge?: boolean;
  readonly seed: number;
  /** One fault at a time, on default timeouts, with the recovery from each timed. */
  readonly alone?: boolean;
  readonly without?: Safeguard | undefined;
}

/** All that a fault may touch. The run has started every part of it. */
export interface Scene {
  readonly postgres: PrivateServer;
  readonly redis: PrivateServer;
  readonly broker: Broker;
  readonly network: Network;
  /** The second broker of a bridge run. */
  readonly source: { readonly broker: Broker; readonly network: Network } | undefined;
  readonly fleet: Fleet;
  readonly traffic: Traffic;
  readonly database: Database;
  readonly scenario: Scenario;
  readonly timeline: Timeline;
  /** Runs the built `vetro` command with the workers' settings. It rejects if the command fails. */
  vetro(...args: string[]): Promise<void>;
  /** Long enough for a silent worker to lose its leases, its connections and its partitions. */
  readonly forgottenAfterMs: number;
}

/** Notes how to undo a step. */
export type Defer = (undo: () => unknown) => void;

/** On the defaults, a stream of kills would keep the stages waiting, and most faults would meet no work. */
const QUICK_TO_NOTICE = { rabbitmq: '?heartbeat=2', kafka: '?sessionTimeoutMs=4000' };
/** The default of `VETRO_LEASE_MS`. */
const LEASE_MS = 5000;
const COMMAND_TIMEOUT_MS = 30_000;

export async function setScene(options: SceneOptions, defer: Defer): Promise<Scene> {
  const folder = await mkdtemp(join(tmpdir(), 'vetro-chaos-'));
  defer(() => rm(folder, { recursive: true, force: true }));
  const script = await copyBundle(folder, options.without);
  const own = <Server extends { remove(): Promise<void> }>(server: Server): Server => {
    defer(() => server.remove());
    return server;
  };
  const postgres = own(await startPostgres());
  const redis = own(await startRedis());
  const broker = own(await (options.broker === 'kafka' ? privateKafka(options.singleNode ? 1 : 3) : privateRabbitMq()));
  const network = new Network();
  defer(() => network.close());
  const urls = await network.open({ postgres: postgres.url, redis: redis.url, broker: broker.url });
  const database = new Database(postgres.url);
  defer(() => database.close());

  const sourceName = options.broker === 'kafka' ? 'rabbitmq' : 'kafka';
  const source = options.bridge
    ? { broker: own(await (sourceName === 'kafka' ? privateKafka(1) : privateRabbitMq())), network: new Network() }
    : undefined;
  defer(() => source?.network.close());
  await source?.broker.create([SOURCE_QUEUE]);

  const env = {
    ...(source && {
      SHOP_BROKER_URL: (await source.network.openBroker(source.broker.url)) + QUICK_TO_NOTICE[sourceName],
    }),
    VETRO_BROKER_URL: urls.broker + (options.alone ? '' : QUICK_TO_NOTICE[options.broker]),
    DATABASE_URL: urls.postgres,
    REDIS_URL: urls.redis,
    PORT: '0',
  };
  async function vetro(...args: string[]): Promise<void> {
    const { code, stderr } = await runCommand(args, { script, cwd: folder, env, timeoutMs: COMMAND_TIMEOUT_MS });
    if (code !== 0) throw new Error(`vetro ${args.slice(0, 2).join(' ')} ended with ${code}: ${stderr.trim()}`);
  }
  const { seed } = options;
  const dice = new Dice(`${seed}/traffic`);
  const scenario = await SCENARIOS[options.flow]({ seed, dice, folder, database, vetro, defer });
  if (source) await broker.create(scenario.layout.outputs.map((name) => queueName(scenario.layout, name)));
  const fleet = own(new Fleet(script, env, scenario));
  const traffic = new Traffic(scenario, source ? SOURCE_QUEUE : queueName(scenario.layout, 'incoming'));
  defer(() => traffic.stop());
  const forgottenAfterMs = options.alone ? 35_000 : 8000;
  const timeline = { disturbances: [], aftermathMs: forgottenAfterMs + LEASE_MS };
  return {
    postgres,
    redis,
    broker,
    network,
    source,
    fleet,
    traffic,
    database,
    scenario,
    timeline,
    vetro,
    forgottenAfterMs,
  };
}
