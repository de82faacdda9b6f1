import { Socket } from 'node:net';
import { addressOf, type Log, Outage, type QueryOptions, type QueryResult, reasonOf, UsageError } from '@vetro/core';
import pg from 'pg';
import type { Connection, Database } from './database.js';
import { isUnavailable } from './errors.js';
import { Listener } from './listener.js';
import { asText, DATE_TYPES } from './raw-dates.js';

export interface ServerOptions {
  readonly log: Log;
  readonly poolSize?: number;
  /** A statement with no answer for this long has the server asked whether it still runs. */
  readonly silenceMs?: number;
}

const CONNECT_TIMEOUT_MS = 4000;
/** The system's own default is two hours. */
const KEEP_ALIVE_MS = 10_000;
/** How long a close waits for statements that still run, and for the server to hang up. */
const FAREWELL_MS = 1000;
/** The protocol counts them in 16 bits, and pg lets the count wrap. */
const MOST_VALUES = 65_535;

const RAW_DATES = {
  getTypeParser: (type: number) => (DATE_TYPES.includes(type) ? asText : pg.types.getTypeParser(type)),
} as pg.CustomTypesConfig;

const backendOf = (client: pg.ClientBase): number => (client as unknown as { processID: number }).processID;

export function openServer(url: string, { log, poolSize = 10, silenceMs = 3000 }: ServerOptions): Database {
  const address = addressOf(url);
  const sockets = new Set<Socket>();
  const config = {
    connectionString: url,
    connectionTimeoutMillis: CONNECT_TIMEOUT_MS,
    keepAlive: true,
    keepAliveInitialDelayMillis: KEEP_ALIVE_MS,
    fallback_application_name: 'vetro',
    stream() {
      const socket: Socket = new Socket().on('close', () => sockets.delete(socket));
      sockets.add(socket);
      return socket;
    },
  };
  try {
    // A client reads the URL, and the files that it names, as it is made.
    new pg.Client({ connectionString: url });
  } catch (error) {
    const { code, syscall } = error as NodeJS.ErrnoException;
    // A file's error quotes the option's value, which may be a pasted key.
    const reason = syscall ? `a file in sslcert, sslkey or sslrootcert cannot be read (${code})` : reasonOf(error);
    throw new UsageError(`The URL of Postgres at ${address} cannot be used: ${reason}`);
  }
  const pool = new pg.Pool({ ...config, max: poolSize });
  const secondPool = new pg.Pool({ ...config, max: 1000 });
  const listener = new Listener(() => new pg.Client(config));
  const note = (err: unknown): void => log.debug({ err, address }, 'A Postgres connection ended');
  const idle = new Set<pg.PoolClient>();
  for (const one of [pool, secondPool]) {
    // Without these, a connection that dies, idle or not, ends the process.
    one.on('error', note).on('connect', (client) =>
      client.on('error', (error) => {
        note(error);
        // pg leaves the socket open after the server's last word, and a statement's error would then not look like an outage.
        client.connection.stream.destroy();
      }),
    );
    one.on('release', (_, client) => idle.add(client));
    one.on('acquire', (client) => idle.delete(client)).on('remove', (client) => idle.delete(client));
  }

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
    let client: pg.PoolClient;
    try {
      client = await (apart ? secondPool : pool).connect();
    } catch (cause) {
      throw outage(cause);
    }
    const backend = backendOf(client);
    let released = false;
    let broken = false;
    let running = 0;
    let answers = 0;
    let latest: Promise<pg.QueryResult> | undefined;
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
        // An executor may send several at once, and pg prints a warning when it has to queue them.
        const start = (): Promise<pg.QueryResult> => client.query(query);
        latest = latest && running > 1 ? latest.then(start, start) : start();
        return await latest;
      } catch (error) {
        const isAnswer = error instanceof pg.DatabaseError;
        // Any other error on a sound connection is about a value that could not be sent, or the URL's query_timeout.
        broken ||= !isAnswer;
        if (!(isAnswer ? isUnavailable(error) : client.connection.stream.destroyed)) throw error;
        broken = true;
        // The others lead to the same server, and finding that out one by one would prolong the outage.
        if (!released) for (const other of idle) other.connection.stream.destroy();
        throw outage(error);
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
        if (values.length > MOST_VALUES) {
          throw new RangeError(`A statement takes at most ${MOST_VALUES} values; found ${values.length}. Pass arrays.`);
        }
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
        client.release(discard || broken || running > 0);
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
      } finally {
        connection.release();
      }
    },
    listen: (channel, hear) => listener.listen(channel, hear),
    async close() {
      listener.close();
      await new Promise<void>((resolve, reject) => {
        // A silent server never hangs up, and its sockets would keep the process alive.
        const timer = setTimeout(() => {
          for (const socket of sockets) socket.destroy();
          resolve();
        }, FAREWELL_MS);
        Promise.all([pool.end(), secondPool.end()])
          .then(() => resolve(), reject)
          .finally(() => timer.unref());
      });
    },
  };
}
