import type { Sql } from '@vetro/core';
import { byKey } from './by-key.js';

/** A message's place among those of its partition key, at one stage. */
export interface Place {
  readonly key: string;
  readonly sequence: number;
}

export interface Turn {
  readonly next: number;
  /** The outputs of the message before are not confirmed yet. */
  readonly unsent: boolean;
}

/** Ordered mode's rows. All but `turns` must run in a transaction. Keys in one call are distinct, except in `park`. */
export interface Ordering {
  /** Takes `count` more numbers for each key, and returns the last. */
  issue(stage: string, counts: ReadonlyMap<string, number>): Promise<Map<string, number>>;
  /** A key that is missing has its first message next. */
  turns(stage: string, keys: readonly string[]): Promise<Map<string, Turn>>;
  /** Stores those whose turn has still not come, and says of each whether it did. */
  park(stage: string, messages: readonly (Place & { readonly envelope: Buffer })[]): Promise<boolean[]>;
  /** Ends each turn that is still open. Returns those keys, and takes out the parked messages that are now due. */
  advance(stage: string, places: readonly Place[]): Promise<{ advanced: Set<string>; due: Buffer[] }>;
  /** Makes the keys' next messages wait for this outbox row. */
  holdFor(stage: string, keys: readonly string[], outboxId: string): Promise<void>;
}

const TURNS_BY_KEY = byKey('vetro.turns', 'key');
const ARRAYS = { arrays: true };

export function postgresOrdering(sql: Sql, flow: string): Ordering {
  /** Parking and advancing both lock the turn first, or a message could be parked just after its turn came. */
  async function lockTurns(stage: string, keys: readonly string[]): Promise<Map<string, number>> {
    const { rows } = await sql.query<[string, number]>(
      `insert into vetro.turns as t (flow, stage, key) select distinct $1::text, $2::text, unnest($3::text[]) order by 3
       on conflict (flow, stage, key) do update set next = t.next returning key, next::float8`,
      [flow, stage, keys],
      ARRAYS,
    );
    return new Map(rows);
  }

  return {
    async issue(stage, counts) {
      const { rows } = await sql.query<[string, number]>(
        `insert into vetro.sequences as s (flow, stage, key, issued) select $1, $2, * from unnest($3::text[], $4::bigint[]) order by 3
         on conflict (flow, stage, key) do update set issued = s.issued + excluded.issued, issued_at = vetro.now()
         returning key, issued::float8`,
        [flow, stage, [...counts.keys()], [...counts.values()]],
        ARRAYS,
      );
      return new Map(rows);
    },

    async turns(stage, keys) {
      const { rows } = await sql.query<Turn & { key: string }>(
        `select key, next::float8, exists (select from vetro.outbox where id = outbox_id) as unsent
         from vetro.turns where ${TURNS_BY_KEY}`,
        [flow, stage, keys],
      );
      return new Map(rows.map((row) => [row.key, row]));
    },

    async park(stage, messages) {
      const next = await lockTurns(
        stage,
        messages.map(({ key }) => key),
      );
      const isEarly = ({ key, sequence }: Place): boolean => sequence > (next.get(key) as number);
      const early = messages.filter(isEarly);
      await sql.query(
        `insert into vetro.parked (flow, stage, key, sequence, envelope)
         select $1, $2, * from unnest($3::text[], $4::bigint[], $5::bytea[]) on conflict do nothing`,
        [
          flow,
          stage,
          early.map(({ key }) => key),
          early.map(({ sequence }) => sequence),
          early.map(({ envelope }) => envelope),
        ],
      );
      return messages.map(isEarly);
    },

    async advance(stage, places) {
      const next = await lockTurns(
        stage,
        places.map(({ key }) => key),
      );
      const advanced = places.filter(({ key, sequence }) => next.get(key) === sequence).map(({ key }) => key);
      const { rows } = await sql.query<[Buffer]>(
        `with advanced as (
           update vetro.turns set next = next + 1 where ${TURNS_BY_KEY} returning key, next
         )
         delete from vetro.parked p using advanced
         where p.flow = $1 and p.stage = $2 and p.key = advanced.key and p.sequence = advanced.next returning envelope`,
        [flow, stage, advanced],
        ARRAYS,
      );
      return { advanced: new Set(advanced), due: rows.map(([envelope]) => envelope) };
    },

    async holdFor(stage, keys, outboxId) {
      await sql.query(`update vetro.turns set outbox_id = $4 where ${TURNS_BY_KEY}`, [flow, stage, keys, outboxId]);
    },
  };
}

/** The messages that wait for their turn, and how long the first of them has, by stage. */
export async function countParked(
  sql: Sql,
  flow: string,
): Promise<{ stage: string; count: number; longestMs: number }[]> {
  const { rows } = await sql.query<{ stage: string; count: number; longestMs: number }>(
    `select stage, count(*)::int, extract(epoch from vetro.now() - min(parked_at))::float8 * 1000 as "longestMs"
     from vetro.parked where flow = $1 group by stage`,
    [flow],
  );
  return rows;
}

/** Forgets keys that have long had nothing in flight. Their numbers start again at one. */
export async function sweepOrdering(sql: Sql, flow: string, keepMs: number, limit: number): Promise<number> {
  const { rowCount } = await sql.query(
    `with idle as (
       select flow, stage, key from vetro.sequences s join vetro.turns t using (flow, stage, key)
       where flow = $1 and issued = next - 1 and issued_at < vetro.now() - $2 * interval '1 ms'
       limit $3 for update of s, t skip locked
     ), forgotten as (delete from vetro.sequences where (flow, stage, key) in (table idle))
     delete from vetro.turns where (flow, stage, key) in (table idle)`,
    [flow, keepMs, limit],
  );
  return rowCount;
}
