import type { Database } from '@vetro/store';

// This inserts no row, but it needs what a real insert needs: a writable server, the right to insert, and the table's lock.
const EMPTY_INSERT = `
  insert into vetro.queue_messages (queue, envelopes, properties, body) select '', 0, '', ''::bytea where false`;

/**
 * Returns a probe that rejects while messages cannot be inserted. Callers at the same time share one statement, so
 * that probes which wait for a locked table do not use up the pool's connections.
 */
export function createProbe(database: Database): () => Promise<unknown> {
  let running: Promise<unknown> | undefined;
  return () => {
    running ??= database.query(EMPTY_INSERT).finally(() => {
      running = undefined;
    });
    return running;
  };
}
