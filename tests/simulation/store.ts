import type { Sql } from '@vetro/core';
import type { InboxEntry, Ordering, Store, StoreTransaction } from '@vetro/store';
import { type Effect, Session, sqlError, type Tables } from './tables.js';
import type { Life } from './world.js';

interface OutboxEntry {
  readonly parcels: Buffer;
  freeAt: number;
}

interface TurnRow {
  readonly next: number;
  readonly outboxId?: string;
}

type Statement = <Result>(what: string, apply: () => Result | Promise<Result>) => Promise<Result>;

async function insertNew(session: Session, table: string, rows: readonly { id: string }[]): Promise<string[]> {
  const inserted: string[] = [];
  for (const row of rows) {
    const name = `${table}/${row.id}`;
    if (!session.get(name)) await session.lock(name);
    if (session.get(name)) continue;
    session.set(name, row);
    inserted.push(row.id);
  }
  return inserted;
}

/** The runtime's savepoints, and the few statements that the simulated flow speaks in place of SQL. */
const STATEMENTS: Record<string, (session: Session, values: never) => unknown> = {
  'savepoint vetro_message': (session) => session.savepoint(),
  'release savepoint vetro_message': (session) => session.releaseSavepoint(),
  'rollback to savepoint vetro_message': (session) => session.rollBackToSavepoint(),
  'insert effects': (session, effects: Effect[]) => void session.effects.push(...effects),
  'insert documents': (session, rows: { id: string }[]) => insertNew(session, 'documents', rows),
  'select documents': (session, ids: string[]) => ids.flatMap((id) => session.get(`documents/${id}`) ?? []),
  'lock account': (session, [account]: [number]) => session.lock(`accounts/${account}`),
  'break a constraint': () => Promise.reject(sqlError('23514', 'a check constraint is violated')),
};

function orderingOf(session: Session, statement: Statement): Omit<Ordering, 'turns'> {
  const nextOf = (stage: string, key: string): number => session.get<TurnRow>(`turns/${stage}/${key}`)?.next ?? 1;
  const lockAll = async (table: string, keys: string[]): Promise<void> => {
    for (const key of keys.sort()) await session.lock(`${table}/${key}`);
  };
  const keysOf = (places: readonly { key: string }[]): string[] => places.map(({ key }) => key);
  return {
    issue: (stage, counts) =>
      statement('issue', async () => {
        await lockAll(`sequences/${stage}`, [...counts.keys()]);
        const last = new Map<string, number>();
        for (const [key, count] of counts) {
          last.set(key, (session.get<number>(`sequences/${stage}/${key}`) ?? 0) + count);
          session.set(`sequences/${stage}/${key}`, last.get(key));
        }
        return last;
      }),
    park: (stage, messages) =>
      statement('park', async () => {
        await lockAll(`turns/${stage}`, keysOf(messages));
        return messages.map(({ key, sequence, envelope }) => {
          const early = sequence > nextOf(stage, key);
          if (early) session.set(`parked/${stage}/${key}/${sequence}`, envelope);
          return early;
        });
      }),
    advance: (stage, places) =>
      statement('advance', async () => {
        await lockAll(`turns/${stage}`, keysOf(places));
        const open = places.filter(({ key, sequence }) => nextOf(stage, key) === sequence);
        const due = open.flatMap(({ key, sequence }) => {
          const [turn, parked] = [`turns/${stage}/${key}`, `parked/${stage}/${key}/${sequence + 1}`];
          const envelope = session.get<Buffer>(parked);
          session.set(turn, { ...session.get<TurnRow>(turn), next: sequence + 1 });
          session.set(parked, undefined);
          return envelope ? [envelope] : [];
        });
        return { advanced: new Set(keysOf(open)), due };
      }),
    holdFor: (stage, keys, outboxId) =>
      statement('hold turns', () => {
        for (const key of keys) session.set(`turns/${stage}/${key}`, { next: nextOf(stage, key), outboxId });
      }),
  };
}

function transactionOf(session: Session, turns: Ordering['turns']): StoreTransaction {
  const { life } = session;
  let released = false;
  const abort = (error: unknown): never => {
    session.aborted = true;
    throw error;
  };
  const end = (): void => session.end();
  const statement: Statement = (what, apply) => {
    if (released) return Promise.reject(new Error('This transaction has ended'));
    const run = () => {
      session.checkOpen();
      if (session.aborted && !what.startsWith('rollback')) throw sqlError('25P02', 'the transaction is aborted');
      try {
        const result = apply();
        return result instanceof Promise ? result.catch(abort) : result;
      } catch (error) {
        return abort(error);
      }
    };
    return life.call('store', what, run, end);
  };
  const query = async (text: string, values: unknown) => {
    const rows = (await statement(text, () => STATEMENTS[text](session, values as never))) ?? [];
    return { rows, rowCount: (rows as unknown[]).length, columns: [] };
  };
  return {
    sql: { query } as Sql,
    ordering: { ...orderingOf(session, statement), turns },
    insertInbox: (stage, entries) => statement('insert inbox', () => insertNew(session, `inbox/${stage}`, entries)),
    findInbox: (stage, ids) =>
      statement('find inbox', () => ids.flatMap((id) => session.get<InboxEntry>(`inbox/${stage}/${id}`) ?? [])),
    deleteInbox: (stage, ids) =>
      statement('delete inbox', () => {
        for (const id of ids) session.set(`inbox/${stage}/${id}`, undefined);
      }),
    record: (stage, { outbox, failures, outcomes }) =>
      statement('record', async () => {
        for (const failure of failures) session.set(`failures/${stage}/${failure.id}/${failure.fingerprint}`, failure);
        const answers = outcomes.map(({ submission, outcome }) => ({ id: submission, status: outcome.status }));
        await insertNew(session, 'outcomes', answers);
        return outbox.flatMap(({ parcels, holdMs, isRetry }, at) => {
          const id = `outbox/${life.name}.${life.world.steps}.${stage}.${at}.${life.world.below(1e9)}`;
          session.set(id, { parcels, freeAt: life.world.now + holdMs });
          return isRetry ? [] : [id];
        });
      }),
    async commit() {
      await statement('commit', () => session.commit());
      released = true;
    },
    async rollBack(now) {
      if (life.dead) return;
      if (!now) await statement('rollback', end).catch(() => {});
      released = true;
      session.end();
    },
  };
}

/** One process's connection to the simulated Postgres. */
export function simulatedStore(tables: Tables, life: Life): Store {
  const { rows } = tables;
  const { world } = life;
  const call: Statement = (what, apply) => life.call('store', what, apply);
  const suspectOf = (stage: string, key: string) =>
    rows.get(`suspects/${stage}/${key}`) as { sightings: number; runs: number } | undefined;
  const turns: Ordering['turns'] = (stage, keys) =>
    call('turns', () => {
      const turnOf = (key: string) => {
        const { next = 1, outboxId = '' } = (rows.get(`turns/${stage}/${key}`) ?? {}) as TurnRow;
        return { next, unsent: rows.has(outboxId) };
      };
      return new Map(keys.map((key) => [key, turnOf(key)]));
    });
  return {
    sql: { query: (text) => call(text, () => ({ rows: [], rowCount: 0, columns: [] })) },
    singleConnection: false,
    ordering: { turns },
    begin: async () => {
      await call('begin', () => {});
      return transactionOf(new Session(tables, life), turns);
    },
    claimOutbox: (leaseMs) =>
      call('claim outbox', () => {
        const all = tables.list<OutboxEntry>('outbox');
        const due = all.filter(([, { freeAt }]) => freeAt <= world.now);
        const waits = all.map(([, { freeAt }]) => freeAt - world.now).filter((waitMs) => waitMs > 0);
        for (const [, row] of due) row.freeAt = world.now + leaseMs;
        return {
          rows: due.map(([id, { parcels }]) => ({ id, parcels })),
          nextInMs: waits.length > 0 ? Math.min(...waits) : undefined,
        };
      }),
    renewOutbox: (ids, leaseMs) =>
      call('renew outbox', () => {
        for (const id of ids) if (rows.has(id)) (rows.get(id) as OutboxEntry).freeAt = world.now + leaseMs;
      }),
    deleteOutbox: (ids) =>
      call('delete outbox', () => {
        for (const id of ids) rows.delete(id);
      }),
    sight: (stage, keys) =>
      call('sight', () => {
        const counts = new Map(keys.map((key) => [key, (suspectOf(stage, key)?.sightings ?? 0) + 1]));
        for (const [key, sightings] of counts)
          rows.set(`suspects/${stage}/${key}`, { runs: 0, ...suspectOf(stage, key), sightings });
        return counts;
      }),
    runAlone: (stage, key) =>
      call('run alone', () => {
        const suspect = suspectOf(stage, key);
        return suspect ? ++suspect.runs : 1;
      }),
    acquit: (stage, keys) =>
      call('acquit', () => {
        for (const key of keys) rows.delete(`suspects/${stage}/${key}`);
      }),
  };
}
