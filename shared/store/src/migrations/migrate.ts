import { isOutage, type Migration, reasonOf, type Sql } from '@vetro/core';
import { type Database, transaction } from '../database/database.js';

/** Migrations whose versions are counted together: Vetro's own, or one flow's. */
export interface MigrationSet {
  readonly owner: string;
  readonly list: readonly Migration[];
}

interface Applied {
  readonly owner: string;
  readonly version: number;
  readonly name: string;
  readonly breaking: boolean;
}

async function pendingOf(sql: Sql, sets: readonly MigrationSet[]): Promise<(Migration & { owner: string })[]> {
  // Read from the catalogue's table: to_regclass could answer from a cache older than the lock.
  const table = await sql.query("select from pg_tables where schemaname = 'vetro' and tablename = 'migrations'");
  const applied = table.rowCount
    ? (await sql.query<Applied>('select owner, version, name, breaking from vetro.migrations')).rows
    : [];
  return [...new Map(sets.map((set) => [set.owner, set])).values()].flatMap(({ owner, list }) => {
    const own = applied.filter((row) => row.owner === owner);
    const newer = own.find((row) => row.breaking && !list.some(({ version }) => version === row.version));
    if (newer) {
      throw new Error(
        `The database has migration ${newer.version} ('${newer.name}') of ${owner}, which this release cannot work with. Upgrade this worker.`,
      );
    }
    return list
      .filter(({ version }) => !own.some((row) => row.version === version))
      .sort((a, b) => a.version - b.version)
      .map((migration) => ({ ...migration, owner }));
  });
}

const titleOf = ({ owner, version, name }: Migration & { owner: string }): string => `${owner} ${version} (${name})`;

/** Applies what is missing and returns its titles. Any number of workers may call it at once. */
export async function migrate(database: Database, sets: readonly MigrationSet[]): Promise<string[]> {
  if ((await pendingOf(database, sets)).length === 0) return [];
  return transaction(database, async (connection) => {
    await connection.script(`
      select pg_advisory_xact_lock(hashtext('vetro.migrations'));
      create schema if not exists vetro;
      create table if not exists vetro.migrations (
        owner text not null,
        version int not null,
        name text not null,
        breaking boolean not null,
        applied_at timestamptz not null default now(),
        primary key (owner, version)
      )`);
    const pending = await pendingOf(connection, sets);
    for (const migration of pending) {
      const { owner, version, name, breaking = false } = migration;
      try {
        await connection.script(migration.sql);
        await connection.query('insert into vetro.migrations values ($1, $2, $3, $4)', [
          owner,
          version,
          name,
          breaking,
        ]);
      } catch (cause) {
        throw isOutage(cause)
          ? cause
          : new Error(`Migration ${titleOf(migration)} failed: ${reasonOf(cause)}`, { cause });
      }
    }
    return pending.map(titleOf);
  });
}

/** Changes nothing, so it needs no right to create tables. */
export async function verifySchema(database: Database, sets: readonly MigrationSet[]): Promise<void> {
  const pending = await pendingOf(database, sets);
  if (pending.length > 0) {
    throw new Error(`The database lacks these migrations: ${pending.map(titleOf).join(', ')}. Run \`vetro migrate\`.`);
  }
}
