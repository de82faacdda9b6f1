import type { Database } from '../database.js';
import { billedReports, type Evidence, type Tables } from './evidence.js';

export function openFailureIds(database: Database): Promise<string[]> {
  return database.value("array(select distinct id from vetro.failures where status = 'open')");
}

/**
 * Returns a test of whether every report made up to now has either got all its items to the last stage, or is barred
 * and open again after its replay.
 */
export function caughtUpTest(
  database: Database,
  reports: Evidence['reports'],
  replayed: ReadonlySet<string>,
): () => Promise<boolean> {
  const items = billedReports(reports).reduce((count, { minutes }) => count + minutes.length, 0);
  const barred = [...reports.values()].filter(({ trouble }) => trouble === 'barred').map(({ id }) => id);
  const values = [reports.size, items, barred];
  return async () =>
    barred.every((id) => replayed.has(id)) &&
    database.value(
      String.raw`(select count(distinct id) from items where substring(id from '\d+')::int < $1) >= $2
        and array(select id from vetro.failures where status = 'open') @> $3::text[]`,
      values,
    );
}

/** Whether every item is on a statement, and no failure is left for the operator to fix. */
export function isEverythingBilled(database: Database): Promise<boolean> {
  return database.value(`not exists (select id from items except select item from statement_lines)
    and not exists (select from vetro.failures where status = 'open' and code <> 'barred')`);
}

export async function readTables(database: Database): Promise<Tables> {
  const ms = (column: string): string => `(extract(epoch from ${column}) * 1000)::float8`;
  return {
    accounts: await database.rows('table accounts'),
    charges: await database.rows(
      `select report, account, before, after, tenant, worker, transaction,
         ${ms('begun_at')} as "begunAtMs", ${ms('charged_at')} as "chargedAtMs" from charges`,
    ),
    bonuses: await database.rows('table bonuses'),
    texts: await database.rows('select report, receipt from texts'),
    journal: await database.rows('select kind, report, step, sequence, transaction from journal order by position'),
    items: await database.rows('table items'),
    statementLines: await database.rows('table statement_lines'),
    failures: await database.rows('select id, stage, kind, code, status from vetro.failures'),
  };
}
