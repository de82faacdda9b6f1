import type { Ordering } from '@vetro/store';
import type { Session } from './tables.js';

interface TurnRow {
  readonly next: number;
  readonly outboxId?: string;
}

export type Statement = <Result>(what: string, apply: () => Result | Promise<Result>) => Promise<Result>;

export function turnsOf(get: (name: string) => unknown, stage: string, keys: readonly string[]) {
  const turnOf = (key: string) => {
    const { next = 1, outboxId } = (get(`turns/${stage}/${key}`) ?? {}) as TurnRow;
    return { next, unsent: get(`outbox/${outboxId}`) !== undefined };
  };
  return new Map(keys.map((key) => [key, turnOf(key)]));
}

/** Ordered mode's statements, in one simulated transaction. */
export function orderingOf(session: Session, statement: Statement): Ordering {
  const nextOf = (stage: string, key: string): number => session.get<TurnRow>(`turns/${stage}/${key}`)?.next ?? 1;
  const lockAll = async (table: string, keys: string[]): Promise<void> => {
    for (const key of keys.sort()) await session.lock(`${table}/${key}`);
  };
  const keysOf = (places: readonly { key: string }[]): string[] => places.map(({ key }) => key);
  return {
    turns: (stage, keys) => statement('turns', () => turnsOf((name) => session.get(name), stage, keys)),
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
