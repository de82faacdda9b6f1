import { setTimeout as delay } from 'node:timers/promises';
import { addressOf, type Log, Outage, provided, reasonOf, UsageError, withHealthCheck } from '@vetro/core';
import { STORE_LOGS } from './logs.js';

export interface RedisConnection {
  /** Fit for logs. */
  readonly address: string;
  /** Throws an `Outage` while the server is down, and the command may or may not have run. */
  command(name: string, ...values: (string | number | Buffer)[]): Promise<unknown>;
  close(): Promise<void>;
}

/** The worker's own, if `REDIS_URL` is set. */
export const REDIS = provided<RedisConnection | undefined>('Redis');

const TIMEOUT_MS = 3000;
// Before Redis 7, a script's error has other words ahead of the code.
const UNAVAILABLE = /(?:^|: -)(?:OOM|READONLY|LOADING|BUSY|MASTERDOWN|MISCONF|NOAUTH|WRONGPASS|NOREPLICAS)\b/;
const READ_ONLY = /(?:^|: -)READONLY\b/;
const CLUSTER = /^(?:MOVED|ASK|CROSSSLOT|CLUSTERDOWN)\b/;

function checkUrl(url: string): void {
  const problem = (text: string): UsageError => new UsageError(`The URL of Redis at ${addressOf(url)} ${text}`);
  if (!URL.canParse(url)) throw problem('cannot be read; percent-encode any / ? # or % in the password');
  const { username, password, pathname } = new URL(url);
  if (!/^\/?\d*$/.test(pathname)) throw problem("may have only a database's number after the host");
  try {
    decodeURIComponent(`${username}:${password}`);
  } catch {
    throw problem('has a stray % in the user or password: write it as %25');
  }
}

export async function openRedis(url: string, log: Log): Promise<RedisConnection> {
  checkUrl(url);
  const { Redis } = await import('ioredis');
  const address = addressOf(url);
  // Nothing is queued or sent again behind the caller's back, as it could then run long after it was given up.
  const client = new Redis(url, {
    lazyConnect: true,
    enableOfflineQueue: false,
    autoResendUnfulfilledCommands: false,
    maxRetriesPerRequest: 0,
    commandTimeout: TIMEOUT_MS,
    connectTimeout: TIMEOUT_MS,
    disconnectTimeout: 100,
    retryStrategy: (tries) => Math.min(tries * 100, 1000),
    reconnectOnError: ({ message }) => READ_ONLY.test(message),
  });
  let trouble: unknown;
  let connecting: Promise<void> | undefined;
  let isOnWrongDatabase = false;
  let closed = false;
  client.on('connecting', () => {
    isOnWrongDatabase = false;
  });
  client.on('error', (error: Error & { command?: { name: string } }) => {
    trouble = error;
    // The client would carry on in database 0.
    isOnWrongDatabase ||= error.command?.name === 'select';
  });
  // Not as `cause`: the client's errors carry the command, which for a login holds the password.
  const check = { subject: address, run: () => connection.command('ping') };
  const outage = (reason: unknown): Outage =>
    withHealthCheck(new Outage(`Redis at ${address} is unavailable: ${reasonOf(reason)}`), check);
  client.once('ready', async () => {
    const policy = /maxmemory_policy:(\S+)/.exec(await client.info('memory').catch(() => ''))?.[1];
    if (policy && policy !== 'noeviction') log.coded(STORE_LOGS.redisEvicts, { address, policy });
  });

  // A script's error has no code, and each release words it differently, so the server is asked.
  const isCluster = async ({ message }: Error): Promise<boolean> =>
    CLUSTER.test(message) || (await client.info('cluster').catch(() => '')).includes('cluster_enabled:1');

  const connection: RedisConnection = {
    address,
    async command(name, ...values) {
      if (closed) throw outage('the connection is closed');
      // The client waits for as long as a server takes to load its data.
      connecting ??= Promise.race([client.connect().catch(() => {}), delay(TIMEOUT_MS, undefined, { ref: false })]);
      await connecting;
      if (isOnWrongDatabase) {
        if (client.status === 'ready') client.disconnect(true);
        throw outage(trouble);
      }
      try {
        return await client.call(name, ...values);
      } catch (error) {
        const isReply = error instanceof Error && error.name === 'ReplyError';
        if (isReply && !UNAVAILABLE.test(error.message)) {
          if (!(await isCluster(error))) throw error;
          throw new UsageError(
            `Redis at ${address} is a cluster, which is not supported: use one with a single primary`,
          );
        }
        const wasReady = client.status === 'ready';
        // A timeout on a live connection may be a silent stall, which only a new connection ends.
        if (!isReply && wasReady) client.disconnect(true);
        throw outage(wasReady ? error : (trouble ?? error));
      }
    },
    async close() {
      closed = true;
      client.disconnect();
    },
  };
  return connection;
}
