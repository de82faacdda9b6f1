import { serverUrl } from './describe-with.js';
import { uniquePrefix } from './prefix.js';

export interface TestDatabase {
  readonly url: string;
  readonly name: string;
  /** Also ends the connections that are still open. */
  drop(): Promise<void>;
}

async function run(url: string, statement: string): Promise<void> {
  const { default: pg } = await import('pg');
  const client = new pg.Client(url);
  await client.connect();
  await client.query(statement).finally(() => client.end());
}

/** An empty database on the given Postgres server, by default the one that `describeWith` found. */
export async function createDatabase(server: string | null = serverUrl('postgres')): Promise<TestDatabase> {
  if (!server) throw new Error("No Postgres server was found: call createDatabase inside describeWith('postgres')");
  const name = `vetro_${uniquePrefix()}db`;
  await run(server, `create database ${name}`);
  const url = new URL(server);
  url.pathname = `/${name}`;
  return { url: url.href, name, drop: () => run(server, `drop database if exists ${name} with (force)`) };
}
