import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import type { Dice } from './dice.js';
import type { Fault } from './fault.js';
import type { Scene } from './scene.js';

/** The tables that a stage writes when it commits a message. */
const COMMIT_TABLES = ['inbox', 'outbox'];
const LOCK_TIMEOUT_MS = 250;

/** Holds an exclusive lock, as a migration or `vacuum full` would. */
async function lockTable(url: string, table: string, holdMs: number): Promise<void> {
  // A frozen worker may keep its own lock on the table for a long time, and the fault must not wait for ever.
  const client = new pg.Client({ connectionString: url, lock_timeout: 15_000 }).on('error', () => {});
  try {
    await client.connect();
    await client.query(`begin; lock table vetro.${client.escapeIdentifier(table)} in access exclusive mode`);
    await sleep(holdMs);
  } finally {
    await client.end();
  }
}

/** Locks the inbox or the outbox, and two more of Vetro's tables. */
async function lockTables({ postgres, database }: Scene, dice: Dice): Promise<boolean> {
  const all = await database.value<string[]>(
    "array(select tablename::text from pg_tables where schemaname = 'vetro' order by 1)",
  );
  const tables = new Set([dice.pick(COMMIT_TABLES) as string, ...dice.shuffled(all).slice(0, 2)]);
  const holdMs = dice.between(2000, 6000);
  // Each lock has its own connection. One transaction that took them in turn could deadlock with a worker's.
  const [commitTable] = await Promise.allSettled([...tables].map((table) => lockTable(postgres.url, table, holdMs)));
  if (commitTable?.status === 'rejected') throw commitTable.reason;
  return true;
}

export const LOCK_FAULTS: readonly Fault[] = [
  { name: 'tables-locked', weight: 3, holds: 'postgres', apply: lockTables },
  {
    name: 'tables-locked-with-timeout',
    weight: 3,
    holds: 'postgres',
    async apply(scene, dice) {
      // Unlike `alter database`, a reloaded server setting also reaches the connections that are already open.
      async function alterSystem(change: string): Promise<void> {
        await scene.database.rows(`alter system ${change}`);
        await scene.database.value('pg_reload_conf()');
      }
      try {
        await alterSystem(`set lock_timeout = ${LOCK_TIMEOUT_MS}`);
        return await lockTables(scene, dice);
      } finally {
        await alterSystem('reset lock_timeout');
      }
    },
  },
];
