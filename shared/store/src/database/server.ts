import { addressOf, type Log, Outage, type QueryOptions, type QueryResult, reasonOf } from '@vetro/core';
import pg from 'pg';
import type { Connection, Database } from './database.js';
import { isUnavailable } from './errors.js';
import { Listener } from './listener.js';
import { asText, DATE_TYPES } from './types.js';

export interface ServerOptions {
  readonly log: Log;
  readonly poolSize?: number;
  /** A statement with no answer for this long has the server asked whether it still runs. */
  readonly silenceMs?: number;
}

const CONNECT_TIMEOUT_MS = 4000;

const RAW_DATES = {
  getTypeParser: (type: number) => (DATE_TYPES.includes(type) ? asText : pg.types.getTypeParser(type)),
} as pg.CustomTypesConfig;

const backendOf = (client: pg.ClientBase): number => (client as unknown as { processID: number }).processID;

export function openServer(url: string, { log, poolSize = 10, silenceMs = 3000 }: ServerOptions): Database {
  const address = addressOf(url);
  const config = {
    connectionString: url,
    connectionTimeoutMillis: CONNECT_TIMEOUT_MS,
    keepAlive: true,
    fallback_application_name: 'vetro',
  };
  const pool = new pg.Pool({ ...config, max: poolSize });
  const secondPool = new pg.Pool({ ...config, max: 1000 });
  const listener = new Listener(() => new pg.Client(config));
  const note = (err: unknown): void => log.debug({ err, address }, 'A Postgres connection ended');
  // Without these, a connection that dies, idle or not, ends the process.
  for (const one of [pool, secondPool]) one.on('error', note).on('connect', (client) => client.on('error', note));

  const outage = (cause: unknown): Outage =>
    new Outage(`Postgres at ${address} is unavailable: ${reasonOf(cause)}`, { cause });

  /** Asks over a new connection, since the pool's own may be stalled too. */
  async function ask(text: string, backend: number): Promise<pg.QueryResult & { askedAs: number }> {
    const client = new pg.Client({ ...config, query_timeout: CONNECT_TIMEOUT_MS }).on('error', note);
    try {
      await client.connect();
      return { ...(await client.query(text, [backend])), askedAs: backendOf(client) };
    } finally {
      client.end().catch(note);
    }
  }

  /** A long statement may take its time. One whose connection has silently stalled must not hang the worker. */
  async function isStalled(backend: number): Promise<boolean> {
    try {
      const { rows, askedAs } = await ask(
        `select state like 'idle%' and state_change < now() - interval '${silenceMs / 2} milliseconds' as stalled,
                pid is null as gone, pg_backend_pid() as asker
         from (select) as one left join pg_stat_activity on pid = $1`,
        backend,
      );
      // A pooler gives out ids of its own, so none is ever found. TCP keep-alive is then what ends the wait.
      if (rows[0]?.gone) return rows[0].asker === askedAs;
      if (!rows[0]?.stalled) return false;
      await ask('select pg_terminate_backend($1)', backend);
      return true;
    } catch (error) {
      return !('severity' in (error as object));
    }
  }

  async function connect({ apart = false } = {}): Promise<Connection> {
    const client = await (apart ? secondPool : pool).connect().catch((cause) => Promise.reject(outage(cause)));
    const backend = backendOf(client);
    let released = false;
    let running = 0;
    let answers = 0;
    let watchdog: NodeJS.Timeout | undefined;

    function watch(): void {
      const answersBefore = answers;
      watchdog = setTimeout(async () => {
        const silent = (): boolean => !released && running > 0 && answers === answersBefore;
        if (silent() && (await isStalled(backend)) && silent())
          client.connection.stream.destroy(new Error('the connection stalled'));
        else if (!released) watch();
      }, silenceMs).unref();
    }

    async function send(query: pg.QueryConfig | pg.QueryArrayConfig): Promise<pg.QueryResult> {
      if (released) throw new Error('This transaction has ended');
      running++;
      try {
        return await client.query(query);
      } catch (error) {
        throw isUnavailable(error) ? outage(error) : error;
      } finally {
        running--;
        answers++;
      }
    }

    watch();
    return {
      async query<Row>(
        text: string,
        values: readonly unknown[] = [],
        options?: QueryOptions,
      ): Promise<QueryResult<Row>> {
        const shape = { ...(options?.arrays && { rowMode: 'array' }), ...(options?.rawDates && { types: RAW_DATES }) };
        // The extended protocol refuses several statements in one, as the embedded store does.
        const { rows, rowCount, fields } = await send({
          text,
          values: values as unknown[],
          queryMode: 'extended',
          ...shape,
        } as pg.QueryConfig);
        return { rows, rowCount: rowCount ?? rows.length, columns: fields.map(({ name }) => name) };
      },
      script: async (text) => void (await send({ text })),
      release(discard = false) {
        if (released) return;
        released = true;
        clearTimeout(watchdog);
        // Closing the socket does not stop a running statement, which would keep its locks.
        if (running > 0) ask('select pg_terminate_backend($1)', backend).catch(note);
        client.release(discard || running > 0);
      },
    };
  }

  return {
    embedded: false,
    address,
    connect,
    async query<Row>(text: string, values?: readonly unknown[], options?: QueryOptions): Promise<QueryResult<Row>> {
      const connection = await connect();
      try {
        return await connection.query<Row>(text, values, options);
      } catch (error) {
        connection.release(error instanceof Outage);
        throw error;
      } finally {
        connection.release();
      }
    },
    listen: (channel, hear) => listener.listen(channel, hear),
    async close() {
      listener.close();
      await Promise.all([pool.end(), secondPool.end()]);
    },
  };
}
