import pg from 'pg';
import type { Retry } from './fleet.js';

/** The fleet's database, read from outside on connections that bypass the network faults. */
export class Database {
  private readonly pool: pg.Pool;

  constructor(url: string) {
    this.pool = new pg.Pool({ connectionString: url, max: 2, connectionTimeoutMillis: 5000 });
    this.pool.on('error', () => {}).on('connect', (client) => client.on('error', () => {}));
  }

  async rows<Row>(text: string, values: unknown[] = []): Promise<Row[]> {
    return (await this.pool.query(text, values)).rows;
  }

  async value<Value>(expression: string, values: unknown[] = []): Promise<Value> {
    return (await this.pool.query(`select ${expression} as value`, values)).rows[0].value;
  }

  countRows(tables: readonly string[]): Promise<number> {
    return this.value(`(${tables.map((table) => `(select count(*) from ${table})`).join(' + ')})::int`);
  }

  /** Whether nothing waits in the outbox or for its turn, and no live worker reports work. */
  isAtRest(): Promise<boolean> {
    return this.value(`not exists (select from vetro.outbox) and not exists (select from vetro.parked)
      and not exists (select from vetro.workers where seen_at > now() - interval '4 s'
        and ((report ->> 'rate')::float8 > 0 or (report ->> 'holding')::int > 0 or report ->> 'problem' is not null))`);
  }

  /** The spent attempts that the workers recorded in the message history. */
  retries(): Promise<Retry[]> {
    return this.rows("select id, stage, reason from vetro.passages where ending = 'retried'");
  }

  close(): Promise<void> {
    return this.pool.end();
  }
}
