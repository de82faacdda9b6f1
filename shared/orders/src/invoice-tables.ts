import { type InboxTable, writer } from 'vetro';
import { INVOICE_LINE, type Invoice, type InvoiceLine } from './invoice.js';

/** The aggregate stage's inbox. It is never swept, so an order joins one group however late it is repeated. */
export const invoiceLinesTable: InboxTable<InvoiceLine> = {
  key: INVOICE_LINE,

  async insert(rows, sql) {
    const { rows: inserted } = await sql.query<[string]>(
      `insert into invoice_lines (order_id, total, fingerprint)
       select line ->> 0, (line ->> 1)::numeric, line ->> 2 from jsonb_array_elements($1) as line
       on conflict do nothing returning order_id`,
      [JSON.stringify(rows.map(({ id, value, fingerprint }) => [id, value.total, fingerprint]))],
      { arrays: true },
    );
    return inserted.map(([id]) => id);
  },

  async find(ids, sql) {
    const found = await sql.query<{ id: string; fingerprint: string; text: string }>(
      `select order_id as id, fingerprint, json_build_object('orderId', order_id, 'total', total::text)::text as text
       from invoice_lines where order_id = any($1)`,
      [ids],
    );
    return found.rows;
  },
};

/** Saves invoices, and notes on each of their orders' lines which invoice it is on. */
export const invoicesWriter = writer<Invoice>('invoices', async (invoices, { sql }) => {
  await sql.query(
    `insert into invoices (id, customer_id, order_ids, total, completed_by)
     select * from jsonb_to_recordset($1)
       as invoice (id text, "customerId" text, "orderIds" text[], total numeric, "completedBy" text)
     on conflict do nothing`,
    [JSON.stringify(invoices)],
  );
  const invoiceOf = Object.fromEntries(invoices.flatMap(({ id, orderIds }) => orderIds.map((order) => [order, id])));
  await sql.query('update invoice_lines set invoice_id = $1::jsonb ->> order_id where order_id = any($2)', [
    JSON.stringify(invoiceOf),
    Object.keys(invoiceOf),
  ]);
});
