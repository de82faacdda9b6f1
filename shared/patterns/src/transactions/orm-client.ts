import type { Sql } from '@vetro/core';
import { controlOf } from '../sql/classify.js';
import { type Savepoint, savepoint } from './savepoint.js';

interface QueryConfig {
  readonly text: string;
  readonly values?: readonly unknown[];
  readonly rowMode?: string;
  readonly types?: unknown;
}

/** As much of node-postgres's client and pool as ORMs use. */
export interface OrmClient {
  query(query: string | QueryConfig, values?: readonly unknown[]): Promise<OrmResult>;
  connect(): Promise<OrmClient>;
  release(): void;
  end(): Promise<void>;
}

/** A result as node-postgres gives it. */
export interface OrmResult {
  readonly command: string;
  readonly rowCount: number;
  readonly rows: unknown[];
  readonly fields: { readonly name: string }[];
}

/**
 * Lets an ORM work in the stage's transaction. Its own transactions become savepoints, so it can never commit the stage's.
 * `Client` is the type that the ORM asks for, such as `pg.Pool`.
 *
 * @example
 * const db = drizzle({ client: ormClient<Pool>(context.sql) });
 */
export function ormClient<Client = OrmClient>(sql: Sql): Client {
  const open: Savepoint[] = [];

  async function control(text: string, what: 'begin' | 'commit' | 'rollback'): Promise<void> {
    if (what === 'begin') {
      if (/isolation|read only/i.test(text))
        throw new Error(
          `An ORM's transaction is a savepoint here, which cannot take "${text}". Set the stage's \`isolation\``,
        );
      return void open.push(await savepoint(sql));
    }
    const point = open.at(-1);
    if (!point) throw new Error(`${what.toUpperCase()} has no BEGIN of its own. The stage ends its transaction itself`);
    // A commit that fails leaves the savepoint for the rollback that follows.
    await (what === 'commit' ? point.release() : point.rollBack());
    open.pop();
  }

  const client: OrmClient = {
    async query(query, values) {
      const config = typeof query === 'string' ? { text: query } : query;
      if (typeof config.text !== 'string' || 'submit' in config)
        throw new Error("An ORM's cursor cannot run here. Use sqlStatement().stream");
      const what = controlOf(config.text);
      if (what) {
        await control(config.text, what);
        return { command: what.toUpperCase(), rowCount: 0, rows: [], fields: [] };
      }
      // An ORM that brings its own parsers does so to read dates itself.
      const options = { arrays: config.rowMode === 'array', rawDates: config.types !== undefined };
      const { rows, rowCount, columns } = await sql.query(config.text, values ?? config.values, options);
      return { command: commandOf(config.text), rowCount, rows, fields: columns.map((name) => ({ name })) };
    },
    connect: async () => client,
    release() {},
    async end() {},
  };
  return client as Client;
}

/** The statement's own verb, past any WITH. ORMs report a count only for those that change rows. */
function commandOf(text: string): string {
  const verb = /^\s*with\b/i.test(text)
    ? /\)\s*(insert|update|delete|merge|select)\b(?!.*\)\s*(?:insert|update|delete|merge)\b)/is
    : /(\w+)/;
  return verb.exec(text)?.[1]?.toUpperCase() ?? '';
}
