import type { QueryResult } from '@vetro/core';
import { replayFailures } from '@vetro/runtime';
import type { Connection, Database } from '@vetro/store';
import type { Fleet } from './fleet.js';
import type { StoredFailure, StoredOutboxRow } from './record.js';

/**
 * Replays one failure with the runtime's own `replayFailures`. Its few statements are recognised by their text, and
 * take effect at once, since no fault is aimed at an operator.
 */
export function replayFailure({ tables, world, deployment }: Fleet, failure: StoredFailure, edited?: Buffer): void {
  const name = `failures/${failure.stage}/${failure.id}/${failure.fingerprint}`;

  function run(text: string, values: readonly unknown[]): unknown[] {
    if (text.includes('update vetro.failures')) {
      const changed = { ...failure, status: text.includes("'resolved'") ? 'resolved' : 'replayed' };
      tables.rows.set(name, changed);
      return [changed];
    }
    if (text.startsWith('insert into vetro.outbox')) {
      const [, stage, , messages, , [count], [queue]] = values as [
        string,
        string,
        boolean,
        Buffer,
        number[],
        [number],
        [string],
      ];
      const id = String(world.nextSerial());
      const row: StoredOutboxRow = {
        id,
        stage,
        queue,
        messages,
        count,
        holdMs: 0,
        freeAt: world.now,
        holder: undefined,
      };
      tables.rows.set(`outbox/${id}`, row);
    } else if (!/^(begin|rollback)/.test(text)) throw new Error(`The simulated operator does not know: ${text}`);
    return [];
  }

  const connection: Connection = {
    query: async <Row>(text: string, values: readonly unknown[] = []) =>
      ({ rows: run(text, values), rowCount: 1, columns: [] }) as QueryResult<Row>,
    script: async () => {},
    release() {},
  };
  const database = { connect: async () => connection } as Database;
  replayFailures(database, deployment.flow.name, { refs: [failure.ref] }, 1, edited).catch((error) =>
    world.violations.push(`The replay of ${failure.id} failed: ${error}`),
  );
}
