import type { InboxTable } from 'vetro';
import { ORDER, type Order } from './keys.js';

/** The `orders` table is the operate stage's inbox: its primary key is what makes an order count once. */
export const ordersTable: InboxTable<Order> = {
  key: ORDER,

  async insert(rows, sql) {
    // Documents travel as lines of one text, as escaping them into an array costs more than the insert.
    const { rows: inserted } = await sql.query<[string]>(
      `insert into orders (id, customer_id, total, route, fingerprint, document, status)
       select head ->> 0, head ->> 1, (head ->> 2)::numeric, head ->> 3, head ->> 4, document, 'PENDING'
       from rows from (jsonb_array_elements($1), string_to_table($2, E'\\n')) as row (head, document)
       on conflict do nothing returning id`,
      [
        JSON.stringify(
          rows.map(({ id, value, fingerprint }) => [id, value.customerId, value.total, value.route, fingerprint]),
        ),
        rows.map(({ text }) => text).join('\n'),
      ],
      { arrays: true },
    );
    return inserted.map(([id]) => id);
  },

  async find(ids, sql) {
    const found = await sql.query<{ id: string; fingerprint: string; text: string }>(
      'select id, fingerprint, document as text from orders where id = any($1)',
      [ids],
    );
    return found.rows;
  },
};
