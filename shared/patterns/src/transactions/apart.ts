import type { Context } from '@vetro/core';
import { Slots } from '@vetro/core';
import type { Connection, Database } from '@vetro/store';

/** Messages of one process that hold a connection of their own at a time. */
const TURNS = 8;

const turnsOf = new WeakMap<Database, Slots>();
/** By the signal, which is one for each try of a message. */
const heldBy = new WeakMap<AbortSignal, number>();

/**
 * A connection from outside the worker's pool, dropped at the message's deadline. A message that already holds one, or
 * the stage's transaction, never waits for a turn, so no two can wait for each other.
 */
export async function connectApart(database: Database, { signal, inTransaction }: Context): Promise<Connection> {
  signal.throwIfAborted();
  if (!turnsOf.has(database)) turnsOf.set(database, new Slots(TURNS));
  const turns = inTransaction || heldBy.get(signal) ? undefined : turnsOf.get(database);
  await turns?.take(signal);
  const connection = await database.connect({ apart: true }).catch((error) => {
    turns?.release();
    throw error;
  });
  const count = (change: number): unknown => heldBy.set(signal, (heldBy.get(signal) ?? 0) + change);
  const drop = (): void => release(true);
  let released = false;
  function release(discard?: boolean): void {
    if (released) return;
    released = true;
    signal.removeEventListener('abort', drop);
    connection.release(discard);
    count(-1);
    turns?.release();
  }
  count(1);
  signal.addEventListener('abort', drop);
  if (signal.aborted) drop();
  return { ...connection, release };
}
