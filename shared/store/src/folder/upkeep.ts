import { type Log, reasonOf, type Sql } from '@vetro/core';
import { STORE_LOGS } from '../logs.js';

const UPKEEP_MS = 10_000;
/** Bounds both the log on disk and the time to recover from a crash. */
const CHECKPOINT_BYTES = 16 * 1024 * 1024;

// Autovacuum's own default thresholds.
const DUE = `
  select format('vacuum %s %s', case when is_stale and relkind <> 't' then '(analyze)' end, oid::regclass) as statement
  from (
    select oid, relkind, pg_stat_get_mod_since_analyze(oid) > 50 + 0.1 * reltuples and relname <> 'pg_statistic' as is_stale,
           pg_stat_get_dead_tuples(oid) > 50 + 0.2 * reltuples or age(relfrozenxid) > 200000000 as is_bloated
    from pg_class where relkind in ('r', 'm', 't') and relpersistence <> 't'
  ) tables where is_bloated or (is_stale and relkind <> 't')`;

/** Does once what a server's autovacuum and checkpointer do, which PGlite lacks. Others get a turn between tables. */
export async function tidy(sql: Sql): Promise<void> {
  await sql.query('select pg_stat_force_next_flush()');
  for (const { statement } of (await sql.query<{ statement: string }>(DUE)).rows) await sql.query(statement);
  const behind = await sql.query('select from pg_control_checkpoint() where pg_current_wal_lsn() - redo_lsn > $1', [
    CHECKPOINT_BYTES,
  ]);
  if (behind.rowCount > 0) await sql.query('checkpoint');
}

/** Returns how to stop. */
export function keepTidy(sql: Sql, log: Log): () => void {
  let stopped = false;
  const timer = setTimeout(async () => {
    await tidy(sql).catch((error) => stopped || log.coded(STORE_LOGS.upkeepFailed, { reason: reasonOf(error) }));
    if (!stopped) timer.refresh();
  }, UPKEEP_MS).unref();
  return () => {
    stopped = true;
    clearTimeout(timer);
  };
}
