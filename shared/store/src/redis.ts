import { addressOf, type Log, logCatalogue, Outage, provided, reasonOf } from '@vetro/core';

export interface RedisConnection {
  /** Throws an `Outage` while the server is down, and the command may or may not have run. */
  command(name: string, ...values: (string | number | Buffer)[]): Promise<unknown>;
  close(): Promise<void>;
}

/** The worker's own, if `REDIS_URL` is set. */
export const REDIS = provided<RedisConnection | undefined>('Redis');

export const STORE_LOGS = logCatalogue('VETRO', {
  redisEvicts: [
    40,
    'warn',
    'Redis at {address} evicts keys ({policy}); set maxmemory-policy to noeviction, or outside calls may be repeated',
  ],
});

const TIMEOUT_MS = 3000;
const UNAVAILABLE = /^(OOM|READONLY|LOADING|BUSY|MASTERDOWN|MISCONF|NOAUTH|WRONGPASS|NOREPLICAS)\b/;

export async function openRedis(url: string, log: Log): Promise<RedisConnection> {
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
    reconnectOnError: ({ message }) => message.startsWith('READONLY'),
  });
  let trouble: unknown;
  let connecting: Promise<void> | undefined;
  client.on('error', (error) => {
    trouble = error;
  });
  client.once('ready', async () => {
    const policy = /maxmemory_policy:(\S+)/.exec(await client.info('memory').catch(() => ''))?.[1];
    if (policy && policy !== 'noeviction') log.coded(STORE_LOGS.redisEvicts, { address, policy });
  });

  return {
    async command(name, ...values) {
      connecting ??= client.connect().catch(() => {});
      await connecting;
      try {
        return await client.call(name, ...values);
      } catch (error) {
        const isReply = error instanceof Error && error.name === 'ReplyError';
        if (isReply && !UNAVAILABLE.test(error.message)) throw error;
        const wasReady = client.status === 'ready';
        // A timeout on a live connection may be a silent stall, which only a new connection ends.
        if (!isReply && wasReady) client.disconnect(true);
        // Not as `cause`: the client's errors carry the command, which for a login holds the password.
        throw new Outage(`Redis at ${address} is unavailable: ${reasonOf(wasReady ? error : (trouble ?? error))}`);
      }
    },
    close: async () => client.disconnect(),
  };
}
