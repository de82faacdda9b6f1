import type { Clock, QueryOptions, QueryResult } from '@vetro/core';
import type { Connection, Database } from '@vetro/store';
import { asDatabase, currentTask } from './real-work.js';

/** Makes `vetro.now()` read the time that `TestDatabase` sets. */
export const FOLLOW_THE_CLOCK = `create or replace function vetro.now() returns timestamptz language sql stable
  as $$ select current_setting('vetro.now')::timestamptz $$`;

/** The embedded database on the test clock, and telling whether it has work to do. */
export class TestDatabase implements Database {
  readonly embedded = true;
  readonly address = 'memory';
  /** Whether somebody has the one connection. */
  held = false;
  private waiting = 0;
  private statements = 0;
  private sessionTime: number | undefined;

  constructor(
    private readonly inner: Database,
    private readonly clock: Clock,
  ) {}

  /** False while a transaction is open but its holder waits for something else. */
  get working(): boolean {
    return this.statements > 0 || (this.waiting > 0 && !this.held);
  }

  async connect(): Promise<Connection> {
    this.waiting++;
    const connection = await currentTask.run(undefined, () => this.inner.connect()).finally(() => this.waiting--);
    this.held = true;
    let released = false;
    const setTime = (): Promise<void> =>
      connection.script(`set vetro.now = '${new Date(this.clock.now()).toISOString()}'`);
    const takenAt = this.clock.now();
    if (this.sessionTime !== takenAt) await this.work(setTime);
    this.sessionTime = takenAt;
    const run = <Result>(statement: () => Promise<Result>): Promise<Result> => {
      if (released || this.clock.now() === takenAt) return this.work(statement);
      // Any rollback may undo a time set inside a transaction, and one that has failed takes none.
      this.sessionTime = undefined;
      return this.work(() => setTime().then(statement, statement));
    };
    return {
      query: (text, values, options) => run(() => connection.query(text, values, options)),
      script: (text) => run(() => connection.script(text)),
      release: (discard) => {
        if (!released) this.held = false;
        released = true;
        connection.release(discard);
      },
    };
  }

  async query<Row>(text: string, values?: readonly unknown[], options?: QueryOptions): Promise<QueryResult<Row>> {
    const connection = await this.connect();
    return connection.query<Row>(text, values, options).finally(() => connection.release());
  }

  async script(text: string): Promise<void> {
    const connection = await this.connect();
    return connection.script(text).finally(() => connection.release());
  }

  listen(channel: string, hear: (payload: string) => void): () => void {
    return this.inner.listen(channel, hear);
  }

  async close(): Promise<void> {}

  private work<Result>(statement: () => Promise<Result>): Promise<Result> {
    this.statements++;
    return asDatabase(statement).finally(() => this.statements--);
  }
}
