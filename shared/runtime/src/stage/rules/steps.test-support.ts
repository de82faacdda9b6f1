import { destination, executor, type Outcome, writer } from '@vetro/core';
import type { FlowWorker } from '../../flow/flow-worker.js';
import { ITEM } from '../../scene.test-support.js';

export const OUT = destination('out');
export const OTHER = destination('other');

export const step = (execute: Parameters<typeof executor<'item'>>[0]['execute'], more = {}) =>
  executor({ name: 'Step', needs: [ITEM], publishes: [OUT, OTHER], execute, ...more });
export const sendId = step((message, { publish }) => publish(OUT, message.id));
export const pause = (delayMs: number) => new Promise((resolve) => setTimeout(resolve, delayMs));

export const inserting = (table: { name: string }, column = 'id', type = 'text') =>
  writer(`${table.name}.${column}`, (values: unknown[], { sql }) =>
    sql.query(`insert into ${table.name} (${column}) select unnest($1::${type}[])`, [values]),
  );

/** Counts how often each id has been executed. */
export function runCounter() {
  const runs: Record<string, number> = {};
  const count = ({ id }: { id: string }) => {
    runs[id] = (runs[id] ?? 0) + 1;
    return runs[id];
  };
  return { runs, count, most: () => Math.max(...Object.values(runs)) };
}

/** Sends one message as a waiting caller, and returns its outcome. */
export async function ask(worker: FlowWorker, body: unknown) {
  const [outcome] = await worker.submissions.submit([{ body }], AbortSignal.timeout(30_000));
  return outcome as Outcome;
}
