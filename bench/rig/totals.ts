import type pg from 'pg';
import type { Workload } from '../../tests/fleet/workload.js';

/** Throws unless the saved orders are just those expected, each with its total and route. Seeded ones are left out. */
export async function checkTotals(sql: pg.Client, { expected }: Workload): Promise<void> {
  const { rows } = await sql.query("select id, total::text, route from orders where status <> 'SEEDED'");
  const right = rows.filter(
    ({ id, total, route }) => total === expected.get(id)?.total && route === expected.get(id)?.route,
  );
  if (right.length !== expected.size || rows.length !== right.length)
    throw new Error(`${rows.length} of ${expected.size} orders are saved, and ${right.length} are right`);
}
