import { byKey } from '@vetro/store';
import type { AggregatorPlace, GroupChange, GroupStore, StoredGroup } from '../repository.js';
import type { Tables } from './tables.js';

export const millisecondsOf = (time: string): string => `round(date_part('epoch', ${time}) * 1000)`;

const COLUMNS = `key, generation, version::float8, size, bytes, state::text, chunks, headers::text, links, ending,
  ${millisecondsOf('opened_at')} as "openedAt", ${millisecondsOf('timeout_at')} as "timeoutAt",
  ${millisecondsOf('due_at')} as "dueAt"`;

/** Stands in for a group that is to go, from the swap to the deletion that follows it in the same transaction. */
const GONE = {
  generation: '00000000-0000-0000-0000-000000000000',
  size: 0,
  bytes: 0,
  state: 'null',
  chunks: 0,
  headers: '{}',
  links: '',
  openedAt: 0,
};

export function postgresGroups({ groups }: Tables, { sql, flow, stage }: AggregatorPlace): GroupStore {
  const own = `${groups} where flow = $1 and stage = $2`;
  const wanted = `${groups} where ${byKey(groups, 'key')}`;
  const query = async <Row>(text: string, ...values: unknown[]): Promise<Row[]> =>
    (await sql.query<Row>(text, [flow, stage, ...values])).rows;

  // One statement takes every row in key order, whether it is new, changed, going or lost. So two workers cannot
  // deadlock, and a loser keeps its rows locked and wins its second try.
  async function compareAndSwap(changes: readonly GroupChange[]): Promise<Map<string, boolean>> {
    const tokens: Record<string, string> = Object.create(null);
    for (const { key, expected } of changes) if (expected) tokens[key] = `${expected.generation} ${expected.version}`;
    const { rows } = await sql.query<[key: string, inserted: boolean]>(
      `insert into ${groups} as g
       select $1, $2, key, generation, 1, size, bytes, state::json, chunks, headers::json, links,
              to_timestamp("openedAt" / 1000), to_timestamp("timeoutAt" / 1000), to_timestamp("dueAt" / 1000), ending
       from json_to_recordset($3) as row (key text, generation uuid, size int, bytes int, state text, chunks int,
         headers text, links text, "openedAt" float8, "timeoutAt" float8, "dueAt" float8, ending text)
       order by key collate "C"
       on conflict (flow, stage, key) do update
       set (version, generation, size, bytes, state, chunks, headers, links, opened_at, timeout_at, due_at, ending) =
           (g.version + 1, excluded.generation, excluded.size, excluded.bytes, excluded.state, excluded.chunks,
            excluded.headers, excluded.links, excluded.opened_at, excluded.timeout_at, excluded.due_at, excluded.ending)
       where g.generation || ' ' || g.version = $4::jsonb ->> g.key
       returning key, version = 1`,
      [flow, stage, JSON.stringify(changes.map(({ key, group }) => group ?? { key, ...GONE })), JSON.stringify(tokens)],
      { arrays: true },
    );
    return new Map(rows);
  }

  return {
    async read(keys) {
      const rows = await query<StoredGroup & { now: number }>(
        `select * from (select ${millisecondsOf('vetro.now()')} as now) as clock
         left join (select ${COLUMNS} from ${wanted}) as found on true`,
        keys,
      );
      return { now: rows[0]?.now ?? 0, groups: rows[0]?.key === null ? [] : rows };
    },

    async swap(changes) {
      const written = await compareAndSwap(changes);
      const lost: string[] = [];
      const going: string[] = [];
      for (const { key, expected, group } of changes) {
        const inserted = written.get(key);
        // Inserted where a group was expected: another worker has ended that group.
        const won = inserted === (expected === undefined);
        if (!won) lost.push(key);
        if (won ? !group : inserted) going.push(key);
      }
      if (going.length > 0) await query(`delete from ${wanted}`, going);
      return lost;
    },

    list: (after, limit) =>
      query(`select ${COLUMNS} from ${own} and key > $3 and ending is null order by key limit $4`, after, limit),

    async count() {
      const [row] = await query<{ count: number }>(`select count(*)::int from ${own} and ending is null`);
      return row?.count ?? 0;
    },

    due: (limit) =>
      query(
        `select ${COLUMNS} from ${own} and due_at <= vetro.now() order by due_at limit $3 for update skip locked`,
        limit,
      ),

    async nextDueInMs() {
      const [row] = await query<{ ms: number }>(
        `select date_part('epoch', due_at - vetro.now()) * 1000 as ms from ${own} and due_at is not null
         order by due_at limit 1`,
      );
      return row?.ms;
    },
  };
}
