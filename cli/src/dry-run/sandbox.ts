import type { QueryOptions, QueryResult } from '@vetro/core';
import { type Connection, type Database, rollBack } from '@vetro/store';

/** Postgres runs a held cursor's query at the commit, and this one fails: so whatever is sent, nothing commits. */
const BEGIN = `begin; set local lock_timeout = '5s';
  declare vetro_dry_run cursor with hold for select 1 / (random() * 0)::int`;

const CONTROL: [RegExp, string][] = [
  [/^\s*(begin|start\s+transaction)\b[^;]*;?\s*$/i, 'savepoint nested'],
  [/^\s*(select;\s*)?(commit|end)\s*;?\s*$/i, 'release savepoint nested'],
  [/^\s*(rollback|abort)\s*;?\s*$/i, 'rollback to savepoint nested; release savepoint nested'],
];
const ENDING = /^\s*(commit|end|abort|rollback(?!\s+((work|transaction)\s+)?to\b)|prepare\s+transaction)\b/i;
const COMMENTS = /--.*|\/\*[\s\S]*?\*\//g;

/** The store, seen through one transaction that is always rolled back. Transactions inside it become savepoints. */
export class Sandbox implements Database {
  readonly embedded: boolean;
  readonly address: string;
  private current: Connection | undefined;

  constructor(
    private readonly store: Database,
    private readonly open: () => Promise<Connection>,
  ) {
    this.embedded = store.embedded;
    this.address = store.address;
  }

  async within<Result>(work: () => Promise<Result>): Promise<Result> {
    const connection = await this.open();
    try {
      await connection.script(BEGIN);
      this.current = connection;
      return await work();
    } finally {
      this.current = undefined;
      await rollBack(connection);
    }
  }

  async query<Row>(text: string, values?: readonly unknown[], options?: QueryOptions): Promise<QueryResult<Row>> {
    const statements = text
      .replace(COMMENTS, ' ')
      .replace(/'[^']*'|\$(\w*)\$[\s\S]*?\$\1\$/g, ' ')
      .split(';');
    if (statements.some((statement) => ENDING.test(statement)))
      throw new Error("A statement may not end the stage's transaction");
    return this.held().query(text, values, options);
  }

  async connect(): Promise<Connection> {
    const none = { rows: [], rowCount: 0, columns: [] };
    return {
      query: (text, values, options) =>
        CONTROL.some(([pattern]) => pattern.test(text))
          ? this.script(text).then(() => none)
          : this.query(text, values, options),
      script: (text) => this.script(text),
      release() {},
    };
  }

  listen(): () => void {
    return () => {};
  }

  close(): Promise<void> {
    return this.store.close();
  }

  private async script(text: string): Promise<void> {
    return this.held().script(CONTROL.find(([pattern]) => pattern.test(text))?.[1] ?? text);
  }

  private held(): Connection {
    if (!this.current) throw new Error('In a dry run the database is there only while a message runs');
    return this.current;
  }
}
