import { Dependencies, type Log, systemClock } from '@vetro/core';
import { type Connections, connectionSwaps } from '@vetro/runtime';

/** A flow's dependencies, with these connections as the worker's own. */
export function dependenciesOn(connections: Connections, prefix: string, log: Log): Dependencies {
  return new Dependencies({ env: process.env, clock: systemClock, log }, connectionSwaps(connections, prefix));
}
