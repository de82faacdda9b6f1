import type { Sql } from '@vetro/core';
import { deleteSome } from './delete-some.js';
import { storableText } from './storable-text.js';

/** One message's way through one stage. Times are milliseconds since the epoch, by the worker's clock. */
export interface PassageRecord {
  readonly id: string;
  readonly stage: string;
  readonly ending: 'passed' | 'duplicate' | 'rejected' | 'retried' | 'dead' | 'abandoned';
  /** From 1. */
  readonly attempt: number;
  readonly enteredAt: number;
  readonly takenAt: number;
  readonly doneAt: number;
  readonly code: string | null;
  readonly reason: string | null;
  readonly traceId: string | null;
}

export interface HistoryBounds {
  readonly retentionMs: number;
  /** Of each flow: this many failures and retries, and as many other passages. */
  readonly maxRows: number;
}

const ms = (column: string): string => `(extract(epoch from ${column}) * 1000)::float8`;
const COLUMNS = `id, stage, ending, attempt, ${ms('entered_at')} as "enteredAt", ${ms('taken_at')} as "takenAt",
  ${ms('done_at')} as "doneAt", code, reason, trace_id as "traceId"`;

export const isTroubled = ({ code, attempt }: PassageRecord): boolean => code !== null || attempt > 1;

export async function insertPassages(sql: Sql, flow: string, passages: readonly PassageRecord[]): Promise<void> {
  const column = (name: keyof PassageRecord): unknown[] => passages.map((passage) => passage[name]);
  const text = (name: 'id' | 'code' | 'reason'): unknown[] =>
    passages.map((passage) => passage[name] && storableText(passage[name], 10_000));
  await sql.query(
    `insert into vetro.passages (flow, troubled, id, code, reason, stage, ending, trace_id, attempt, entered_at, taken_at, done_at)
     select $1, troubled, id, code, reason, stage, ending, trace_id, attempt,
            to_timestamp(entered / 1000), to_timestamp(taken / 1000), to_timestamp(done / 1000)
     from unnest($2::boolean[], $3::text[], $4::text[], $5::text[], $6::text[], $7::text[], $8::text[], $9::int[],
                 $10::float8[], $11::float8[], $12::float8[])
       as p (troubled, id, code, reason, stage, ending, trace_id, attempt, entered, taken, done)`,
    [
      flow,
      passages.map(isTroubled),
      ...(['id', 'code', 'reason'] as const).map(text),
      ...(['stage', 'ending', 'traceId', 'attempt', 'enteredAt', 'takenAt', 'doneAt'] as const).map(column),
    ],
  );
}

/** The message's latest `limit` passages, oldest first. */
export async function readPassages(sql: Sql, flow: string, id: string, limit: number): Promise<PassageRecord[]> {
  const { rows } = await sql.query<PassageRecord>(
    `select ${COLUMNS} from vetro.passages where flow = $1 and id = $2 order by taken_at desc, seq desc limit $3`,
    [flow, id, limit],
  );
  return rows.reverse();
}

/** The last passage of each of the messages most lately recorded, newest first. */
export async function recentPassages(sql: Sql, flow: string, limit: number): Promise<PassageRecord[]> {
  const latest = (troubled: boolean): string =>
    `(select * from vetro.passages where flow = $1 and troubled = ${troubled} order by seq desc limit $2 * 10)`;
  const { rows } = await sql.query<PassageRecord>(
    `select ${COLUMNS} from (
       select distinct on (id) * from (${latest(true)} union all ${latest(false)}) p order by id, taken_at desc, seq desc
     ) p order by done_at desc, seq desc limit $2`,
    [flow, limit],
  );
  return rows;
}

/** Deletes a bounded share of the passages that are too old or too many. Returns whether more may be left. */
export async function sweepPassages(sql: Sql, flow: string, { retentionMs, maxRows }: HistoryBounds): Promise<boolean> {
  const beyondCap = (troubled: boolean): string =>
    `troubled = ${troubled} and seq <= (
       select seq from vetro.passages where flow = $1 and troubled = ${troubled} order by seq desc offset $2 limit 1)`;
  const sweepWhere = (condition: string, bound: number): Promise<boolean> =>
    deleteSome(sql, 'passages', `flow = $1 and ${condition}`, [flow, bound]);
  const more = [
    await sweepWhere("done_at < vetro.now() - $2 * interval '1 ms'", retentionMs),
    await sweepWhere(beyondCap(true), maxRows),
    await sweepWhere(beyondCap(false), maxRows),
  ];
  return more.includes(true);
}
