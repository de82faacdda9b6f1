import type { Database } from '../database.js';
import type { Evidence } from './checker.js';
import type { OrderRequests } from './requests.js';

const BAD_NAME = String.raw`substring(encode(original, 'escape') from 'bad-\d+')`;

/** Returns a test of whether every order made up to now is saved and has joined a group, or is rejected. */
export function caughtUpTest(database: Database, { work, bad }: OrderRequests): () => Promise<boolean> {
  const orders = work.expected.size;
  const billable = [...work.expected.values()].filter(({ queue }) => queue !== 'approval').length;
  const rejected = bad.size;
  const among = (id: string): string => `case when ${id} like 'o-%' then substr(${id}, 3)::int < ${orders} end`;
  return () =>
    database.value(`(select count(*) from orders where ${among('id')}) >= ${orders}
      and (select count(*) from invoice_lines where ${among('order_id')}) >= ${billable}
      and (select count(distinct ${BAD_NAME}) from vetro.failures) >= ${rejected}`);
}

export function isEveryOrderInvoiced(database: Database): Promise<boolean> {
  return database.value('not exists (select from invoice_lines where invoice_id is null)');
}

export async function readTables(database: Database): Promise<Pick<Evidence, 'orders' | 'invoices' | 'failures'>> {
  return {
    orders: await database.rows('select id, customer_id as "customerId", total, route from orders'),
    invoices: await database.rows(
      'select id, customer_id as "customerId", order_ids as "orderIds", total from invoices',
    ),
    failures: await database.rows(`select id, ${BAD_NAME} as name, kind, code from vetro.failures`),
  };
}
