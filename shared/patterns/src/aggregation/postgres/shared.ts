import type { AggregatorPlace, SharedStore } from '../repository.js';
import { millisecondsOf } from './groups.js';
import type { Tables } from './tables.js';

interface SharedRow {
  readonly startedAt: number;
  readonly closedCount: number;
  readonly batchCount: number;
  readonly batchKeys: string[];
}

const COLUMNS = `${millisecondsOf('started_at')} as "startedAt", closed_count::float8 as "closedCount",
  batch_count as "batchCount", batch_keys as "batchKeys"`;

export function postgresShared({ shared, closed }: Tables, { sql, flow, stage }: AggregatorPlace): SharedStore {
  const own = 'where flow = $1 and stage = $2';
  const query = async <Row>(text: string, ...values: unknown[]): Promise<Row[]> =>
    (await sql.query<Row>(text, [flow, stage, ...values])).rows;

  async function lock(): Promise<SharedRow> {
    const [row] = await query<SharedRow>(
      `insert into ${shared} as s (flow, stage) values ($1, $2)
       on conflict (flow, stage) do update set batch_count = s.batch_count returning ${COLUMNS}`,
    );
    return row as SharedRow;
  }

  return {
    async startedAt() {
      const [row] = await query<SharedRow>(`select ${COLUMNS} from ${shared} ${own}`);
      return (row ?? (await lock())).startedAt;
    },

    async hold() {
      const { closedCount, batchCount, batchKeys } = await lock();
      return { closedCount, batchCount, batchKeys: new Set(batchKeys) };
    },

    async save({ closedCount, batchCount, batchKeys }) {
      const text = `update ${shared} set closed_count = $3, batch_count = $4, batch_keys = $5 ${own}`;
      await query(text, closedCount, batchCount, [...batchKeys]);
    },

    async closed(keys) {
      const text = `select key, ordinal::float8 from ${closed} ${own} and key = any($3)`;
      const rows = await query<{ key: string; ordinal: number }>(text, keys);
      return new Map(rows.map(({ key, ordinal }) => [key, ordinal]));
    },

    async close(keys, forgetUpTo) {
      await query(
        `insert into ${closed} select $1, $2, * from unnest($3::text[], $4::bigint[])
         on conflict (flow, stage, key) do update set ordinal = excluded.ordinal`,
        [...keys.keys()],
        [...keys.values()],
      );
      if (forgetUpTo > 0) await query(`delete from ${closed} ${own} and ordinal <= $3`, forgetUpTo);
    },
  };
}
