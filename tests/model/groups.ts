import type { AggregationRepository, GroupChange, StoredGroup } from '@vetro/patterns';
import type { Session } from '../simulation/tables.js';

export const GROUP_STATEMENTS = {
  'read groups': (session: Session, keys: string[]) => keys.flatMap((key) => session.get(`groups/${key}`) ?? []),

  /** As the Postgres repository does, it locks the rows in key order and returns the keys that had changed. */
  async 'swap groups'(session: Session, changes: GroupChange[]): Promise<string[]> {
    const lost: string[] = [];
    for (const { key, expected, group } of changes.toSorted((one, other) => (one.key < other.key ? -1 : 1))) {
      await session.lock(`groups/${key}`);
      const current = session.get<StoredGroup>(`groups/${key}`);
      if (current?.generation !== expected?.generation || current?.version !== expected?.version) lost.push(key);
      else session.set(`groups/${key}`, group && { ...group, version: (current?.version ?? 0) + 1 });
    }
    return lost;
  },
};

/** Keeps the real aggregator's groups in the simulated Postgres, in the stage's transaction. They have no deadlines. */
export const simulatedGroups: AggregationRepository = {
  open: ({ sql }) => ({
    read: async (keys) => ({ now: 0, groups: (await sql.query<StoredGroup>('read groups', keys)).rows }),
    swap: async (changes) => (await sql.query<string>('swap groups', changes)).rows,
    list: async () => [],
    count: async () => 0,
    due: async () => [],
    nextDueInMs: async () => undefined,
  }),
};
