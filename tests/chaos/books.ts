import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import type { Evidence } from './checker.js';
import type { Traffic } from './traffic.js';

const BAD_NAME = String.raw`substring(encode(original, 'escape') from 'bad-\d+')`;

/** The fleet's database, read from outside. */
export class Books {
  private readonly pool: pg.Pool;

  constructor(url: string) {
    this.pool = new pg.Pool({ connectionString: url, max: 2, connectionTimeoutMillis: 5000 });
    this.pool.on('error', () => {}).on('connect', (client) => client.on('error', () => {}));
  }

  /** A test of whether all that has been made so far is saved and has joined a group, or is rejected. */
  throughTest({ work, bad }: Traffic): () => Promise<boolean> {
    const orders = work.expected.size;
    const billable = [...work.expected.values()].filter(({ queue }) => queue !== 'approval').length;
    const rejected = bad.size;
    const among = (id: string): string => `case when ${id} like 'o-%' then substr(${id}, 3)::int < ${orders} end`;
    return () =>
      this.value(`(select count(*) from orders where ${among('id')}) >= ${orders}
        and (select count(*) from invoice_lines where ${among('order_id')}) >= ${billable}
        and (select count(distinct ${BAD_NAME}) from vetro.failures) >= ${rejected}`);
  }

  /** Whether the condition comes to hold before the fleet has stood still for `patienceMs`. Pause the traffic first. */
  async comesToHold(condition: () => Promise<boolean>, patienceMs: number): Promise<boolean> {
    const counts = ['orders', 'invoices', 'vetro.failures'].map((table) => `(select count(*) from ${table})`);
    let progress = '';
    for (let movedAtMs = performance.now(); performance.now() - movedAtMs < patienceMs; await sleep(500)) {
      if (await condition()) return true;
      const before = progress;
      progress = await this.value(counts.join(' + '));
      if (progress !== before) movedAtMs = performance.now();
    }
    return false;
  }

  /** Whether no group is open, nothing waits in the outbox, and no live worker reports work. */
  isAtRest(): Promise<boolean> {
    return this.value(`not exists (select from invoice_lines where invoice_id is null)
      and not exists (select from vetro.outbox)
      and not exists (select from vetro.workers where seen_at > now() - interval '4 s'
        and ((report ->> 'rate')::float8 > 0 or (report ->> 'holding')::int > 0 or report ->> 'problem' is not null))`);
  }

  async read(): Promise<Pick<Evidence, 'orders' | 'invoices' | 'failures' | 'retries'>> {
    const rows = async (text: string) => (await this.pool.query(text)).rows;
    const retried = await rows("select id, stage, reason from vetro.passages where ending = 'retried'");
    return {
      orders: await rows('select id, customer_id as "customerId", total, route from orders'),
      invoices: await rows('select id, customer_id as "customerId", order_ids as "orderIds", total from invoices'),
      failures: await rows(`select id, ${BAD_NAME} as name, kind, code from vetro.failures`),
      retries: retried.map((row) => JSON.stringify(row)),
    };
  }

  close(): Promise<void> {
    return this.pool.end();
  }

  private async value<Value>(expression: string): Promise<Value> {
    return (await this.pool.query(`select ${expression} as value`)).rows[0].value;
  }
}
