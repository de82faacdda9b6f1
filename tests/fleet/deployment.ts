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

const QUEUES = [
  'incoming',
  ...ORDER_OUTPUTS,
  'invoices',
  'rejected',
  'dead',
  ...[...STAGES, 'aggregate', 'aggregate.completed'].map((stage) => `stage.${stage}`),
];

export interface Servers {
  readonly broker: string;
  readonly postgres: string;
  readonly redis: string;
}

/** A database and a prefix of its own for one run of the order pipeline. */
export interface Deployment {
  readonly env: Readonly<Record<string, string>>;
  readonly sql: pg.Client;
  readonly outsider: Outsider;
  queue(name: string): string;
  loadCatalogue(work: Workload): Promise<void>;
  /** Its workers must have ended. */
  remove(): Promise<void>;
}

export async function createDeployment(servers: Servers): Promise<Deployment> {
  const name = `fleet_${randomBytes(5).toString('hex')}`;
  const server = new pg.Pool({ connectionString: servers.postgres });
  await server.query(`create database ${name}`);
  const env = {
    VETRO_BROKER_URL: servers.broker,
    DATABASE_URL: Object.assign(new URL(servers.postgres), { pathname: `/${name}` }).href,
    REDIS_URL: servers.redis,
    VETRO_PREFIX: `${name}.`,
  };
  const sql = new pg.Client(env.DATABASE_URL);
  await sql.connect();
  const outsider = await openOutsider(servers.broker);
  const queue = (short: string): string => `${name}.orders.${short}`;

  return {
    env,
    sql,
    outsider,
    queue,
    async loadCatalogue({ customers, products }) {
      const cwd = await mkdtemp(join(tmpdir(), 'vetro-catalogue-'));
      await writeFile(join(cwd, 'customers.json'), JSON.stringify(customers));
      await writeFile(join(cwd, 'products.json'), JSON.stringify(products));
      const { code, stderr } = await runCommand(
        ['catalog', 'load', '--customers', 'customers.json', '--products', 'products.json'],
        { env, cwd },
      );
      await rm(cwd, { recursive: true });
      if (code !== 0) throw new Error(`The catalogue was not loaded: ${stderr}`);
    },
    async remove() {
      await Promise.all([outsider.close(QUEUES.map(queue)), sql.end()]);
      await server.query(`drop database ${name} with (force)`);
      await server.end();
      const redis = new Redis(servers.redis);
      for await (const keys of redis.scanStream({ match: `${name}.*`, count: 10_000 }))
        if (keys.length > 0) await redis.unlink(keys);
      redis.disconnect();
    },
  };
}
