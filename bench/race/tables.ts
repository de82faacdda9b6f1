import { type Deployment, STAGES } from '../../tests/fleet/deployment.js';
import type { Workload } from '../../tests/fleet/workload.js';

/** Vetro makes its own queues and tables; a peer expects to find them. */
export async function preparePeer({ sql, outsider, queue }: Deployment, work: Workload): Promise<void> {
  await outsider.create([...STAGES.slice(1), 'aggregate'].map((stage) => queue(`stage.${stage}`)));
  await sql.query(`create table customers (id text primary key, name text, tier text);
    create table products (id text primary key, name text, price numeric(12,2));
    create table orders (
      id text collate "C" primary key, customer_id text, total numeric(14,2), route text, status text, document text
    )`);
  for (const table of ['customers', 'products'] as const) {
    await sql.query(`insert into ${table} select * from json_populate_recordset(null::${table}, $1)`, [
      JSON.stringify(work[table]),
    ]);
  }
}

/** Replaces the saved orders with `count` copies of one, whose ids lie among those to come in the index. */
export async function seedOrders({ sql }: Deployment, count: number): Promise<void> {
  const { rows, fields } = await sql.query('select to_jsonb(orders) as model, * from orders order by id limit 1');
  const columns = fields.slice(1).flatMap(({ name }) => (name === 'id' || name === 'status' ? [] : name));
  await sql.query('truncate orders');
  await sql.query(
    `insert into orders (id, status, ${columns})
     select 'o-' || n || '-seeded', 'SEEDED', ${columns}
     from jsonb_populate_record(null::orders, $1), generate_series(1, $2) as n`,
    [rows[0].model, count],
  );
  // Or the server would do these while the clock runs.
  await sql.query('vacuum analyze orders');
  await sql.query('checkpoint').catch((error) => console.error(`No checkpoint was made: ${error.message}`));
}
