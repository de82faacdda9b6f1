import { Dependencies, type Log, swap, systemClock } from '@vetro/core';
import type { Connections } from '@vetro/runtime';
import {
  DATABASE,
  IDEMPOTENT_REPOSITORY,
  postgresIdempotentRepository,
  REDIS,
  redisIdempotentRepository,
} from '@vetro/store';
import { BROKER } from '@vetro/transport';

/** A flow's dependencies, with these connections as the worker's own. */
export function dependenciesOn({ database, transport, redis }: Connections, prefix: string, log: Log): Dependencies {
  return new Dependencies({ env: process.env, clock: systemClock, log }, [
    swap(DATABASE, database),
    swap(BROKER, { transport, prefix }),
    swap(REDIS, redis),
    swap(IDEMPOTENT_REPOSITORY, redis ? redisIdempotentRepository(redis) : postgresIdempotentRepository(database)),
  ]);
}
