import { randomBytes } from 'node:crypto';
import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Redis } from 'ioredis';
import pg from 'pg';
import { runCommand } from '../support/command.js';
import { type Outsider, openOutsider } from './outsider.js';
import type { Workload } from './workload.js';

export const STAGES = ['validate', 'enrich', 'transform', 'route', 'operate'] as const;
export const ORDER_OUTPUTS = ['standard', 'priority', 'approval'] as const;

/** What a flow has on the broker. */
export interface Layout {
  readonly flow: string;
  readonly stages: readonly string[];
  readonly outputs: readonly string[];
  readonly partitions?: number;
}

const ORDER_PIPELINE: Layout = {
  flow: 'orders',
  stages: [...STAGES, 'aggregate', 'aggregate.completed'],
  outputs: [...ORDER_OUTPUTS, 'invoices'],
};

export interface Servers {
  readonly broker: string;
  readonly postgres: string;
  readonly redis: string;
}

/** A database and a prefix of its own for one run of a flow, by default the order pipeline. */
export interface Deployment {
  readonly env: Readonly<Record<string, string>>;
  readonly sql: pg.Client;
  readonly outsider: Outsider;
  queue(name: string): string;
  loadCatalogue(work: Workload): Promise<void>;
  /** Its workers must have ended. */
  remove(): Promise<void>;
}

export async function loadCatalogue({ customers, products }: Workload, env: Deployment['env']): Promise<void> {
  const cwd = await mkdtemp(join(tmpdir(), 'vetro-catalogue-'));
  await writeFile(join(cwd, 'customers.json'), JSON.stringify(customers));
  await writeFile(join(cwd, 'products.json'), JSON.stringify(products));
  const { code, stderr } = await runCommand(
    ['catalog', 'load', '--customers', 'customers.json', '--products', 'products.json'],
    { env, cwd },
  );
  await rm(cwd, { recursive: true });
  if (code !== 0) throw new Error(`The catalogue was not loaded: ${stderr}`);
}

export async function createDeployment(servers: Servers, layout = ORDER_PIPELINE): Promise<Deployment> {
  const { flow, stages, outputs, partitions } = layout;
  const queues = ['incoming', 'rejected', 'dead', ...outputs, ...stages.map((stage) => `stage.${stage}`)];
  const outsider = await openOutsider(servers.broker, partitions);
  const name = `fleet_${randomBytes(5).toString('hex')}`;
  const server = new pg.Pool({ connectionString: servers.postgres });
  await server.query(`create database ${name}`);
  const env = {
    VETRO_BROKER_URL: servers.broker,
    DATABASE_URL: Object.assign(new URL(servers.postgres), { pathname: `/${name}` }).href,
    REDIS_URL: servers.redis,
    VETRO_PREFIX: `${name}.`,
    ...(partitions && { VETRO_KAFKA_PARTITIONS: String(partitions) }),
  };
  const sql = new pg.Client(env.DATABASE_URL);
  await sql.connect();
  const queue = (short: string): string => `${name}.${flow}.${short}`;

  return {
    env,
    sql,
    outsider,
    queue,
    loadCatalogue: (work) => loadCatalogue(work, env),
    async remove() {
      await sql.end();
      await server.query(`drop database ${name} with (force)`);
      await server.end();
      const redis = new Redis(servers.redis);
      for await (const keys of redis.scanStream({ match: `${name}.*`, count: 10_000 }))
        if (keys.length > 0) await redis.unlink(keys);
      redis.disconnect();
      // Last, so that a broker which has gone keeps nothing else from being removed.
      await outsider.close(queues.map(queue));
    },
  };
}
