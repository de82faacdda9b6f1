import type { Workload } from '../../tests/fleet/workload.js';

/** A Postgres server's client, or PGlite. */
export interface Sql {
  query(text: string, values?: unknown[]): Promise<{ rows: unknown[] }>;
}

export async function countRows(sql: Sql, from: string): Promise<number> {
  return Number(((await sql.query(`select count(*) from ${from}`)).rows[0] as { count: unknown }).count);
}

/** Checks the expected orders that are saved by now, and forgets them. Returns how many those were. */
export async function checkOff(sql: Sql, { expected }: Workload): Promise<number> {
  const { rows } = await sql.query('select id, total::text, route from orders where id = any($1)', [
    [...expected.keys()],
  ]);
  for (const { id, total, route } of rows as { id: string; total: string; route: string }[]) {
    const right = expected.get(id);
    if (total !== right?.total || route !== right.route)
      throw new Error(`${id} is saved as ${total} ${route}, not ${right?.total} ${right?.route}`);
    expected.delete(id);
  }
  return rows.length;
}

/** Throws unless the saved orders are just those expected, each with its total and route. Seeded ones are left out. */
export async function checkTotals(sql: Sql, work: Workload): Promise<void> {
  const sent = work.expected.size;
  const [found, saved] = [await checkOff(sql, work), await countRows(sql, "orders where status <> 'SEEDED'")];
  if (found !== sent || saved !== sent) throw new Error(`Of ${sent} orders ${found} are saved, among ${saved} rows`);
}
