import { internalSql } from '@vetro/store';
import type { AggregationRepository, AggregatorPlace, Chunk, ChunkStore, CountStore } from '../repository.js';
import { postgresGroups } from './groups.js';
import { postgresShared } from './shared.js';
import { groupMigrations, type Tables, tablesOf } from './tables.js';

const COUNT_SHARDS = 32;

export function postgresAggregationRepository(schema = 'vetro', table = 'groups'): AggregationRepository {
  const tables = tablesOf(schema, table);
  const internal = ({ sql, flow, stage }: AggregatorPlace): AggregatorPlace => ({ sql: internalSql(sql), flow, stage });
  return {
    migrations: { owner: `aggregator ${schema}.${table}`, list: groupMigrations(tables) },
    open: (place) => postgresGroups(tables, internal(place)),
    chunks: (place) => postgresChunks(tables, internal(place)),
    shared: (place) => postgresShared(tables, internal(place)),
    counts: (place) => postgresCounts(tables, internal(place)),
  };
}

function postgresChunks({ chunks }: Tables, { sql }: AggregatorPlace): ChunkStore {
  return {
    async add(added) {
      await sql.query(
        `insert into ${chunks} select generation, position, items::json
         from json_to_recordset($1) as row (generation uuid, position int, items text)`,
        [JSON.stringify(added)],
      );
    },
    async read(generations) {
      const text = `select generation, position, items::text from ${chunks} where generation = any($1) order by 1, 2`;
      return (await sql.query<Chunk>(text, [generations])).rows;
    },
    async remove(generations) {
      await sql.query(`delete from ${chunks} where generation = any($1)`, [generations]);
    },
  };
}

function postgresCounts({ counts }: Tables, { sql, flow, stage }: AggregatorPlace): CountStore {
  return {
    async add(added) {
      await sql.query(
        `insert into ${counts} as c
         select $1, $2, pg_backend_pid() % ${COUNT_SHARDS}, * from unnest($3::text[], $4::bigint[]) order by 4
         on conflict (flow, stage, shard, event) do update set count = c.count + excluded.count`,
        [flow, stage, [...added.keys()], [...added.values()]],
      );
    },
    async read() {
      const { rows } = await sql.query<[string, number]>(
        `select event, sum(count)::float8 from ${counts} where flow = $1 and stage = $2 group by event`,
        [flow, stage],
        { arrays: true },
      );
      return new Map(rows);
    },
  };
}
