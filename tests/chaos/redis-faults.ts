import { setTimeout as sleep } from 'node:timers/promises';
import { Redis } from 'ioredis';
import type { Fault } from './fault.js';

/** Sends one command on a connection that bypasses the network faults. */
async function send(url: string, command: string): Promise<void> {
  const [name = '', ...values] = command.split(' ');
  const client = new Redis(url, { retryStrategy: () => null }).on('error', () => {});
  await client.call(name, ...values).finally(() => client.disconnect());
}

/** Redis stays up and answers PING, but refuses the commands that claim an id. */
const refusing = (name: string, begin: string, end: string): Fault => ({
  name,
  weight: 3,
  holds: 'redis',
  async apply({ redis }, dice) {
    await send(redis.url, begin);
    await sleep(dice.between(2000, 5000));
    await send(redis.url, end);
    return true;
  },
});

export const REDIS_FAULTS: readonly Fault[] = [
  {
    name: 'redis-flushed',
    weight: 24,
    holds: 'redis',
    apply: ({ redis }) => send(redis.url, 'flushall').then(() => true),
  },
  refusing('redis-scripts-denied', 'acl setuser default -@scripting', 'acl setuser default +@all'),
  refusing('redis-out-of-memory', 'config set maxmemory 1', 'config set maxmemory 0'),
];
