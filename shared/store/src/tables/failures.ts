import type { FieldError, Sql } from '@vetro/core';
import type { NewFailure, ReplayEnd } from '../store.js';

export type FailureStatus = 'open' | 'replayed' | 'discarded' | 'resolved';

/** A stored rejection or dead letter. */
export interface Failure {
  /** Names this row. One message id can have several. */
  readonly ref: string;
  readonly id: string;
  readonly stage: string;
  readonly kind: 'rejected' | 'dead';
  readonly code: string;
  readonly reason: string;
  readonly fields: readonly FieldError[];
  readonly attempts: number;
  readonly status: FailureStatus;
  readonly traceparent: string | null;
  readonly createdAt: Date;
}

export interface FailureWithBody extends Failure {
  readonly original: Buffer;
  readonly envelope: Buffer;
  readonly resumes: boolean;
}

/** Every condition that is set must hold. */
export interface FailureFilter {
  readonly refs?: readonly string[] | undefined;
  readonly ids?: readonly string[] | undefined;
  readonly stage?: string | undefined;
  readonly code?: string | undefined;
  readonly kind?: 'rejected' | 'dead' | undefined;
  /** `open` unless set. */
  readonly status?: FailureStatus | 'any' | undefined;
  /** Only rows with a lower ref, for the next page. */
  readonly before?: string | undefined;
}

/** Starts the fingerprint of a failure that holds an output which the broker refused. Others start with a digit. */
export const REFUSED_OUTPUT = 'o';

const COLUMNS =
  'ref, id, stage, kind, code, reason, fields::json, attempts, status, traceparent, created_at as "createdAt"';
const BODY_COLUMNS = `${COLUMNS}, original, envelope, resumes`;
const MATCHES = `flow = $1 and ($2::bigint[] is null or ref = any($2)) and ($3::text[] is null or id = any($3))
  and ($4::text is null or stage = $4) and ($5::text is null or code = $5) and ($6::text is null or kind = $6)
  and ($7 = 'any' or status = $7) and ($8::bigint is null or ref < $8)`;

function valuesOf(flow: string, { refs, ids, stage, code, kind, status = 'open', before }: FailureFilter): unknown[] {
  return [flow, refs, ids, stage, code, kind, status, before];
}

/** The same message failing at the same stage again reopens its row. */
export function insertFailures(
  sql: Sql,
  flow: string,
  stage: string,
  failures: readonly NewFailure[],
): Promise<unknown> {
  const distinct = [...new Map(failures.map((failure) => [failure.fingerprint + failure.id, failure])).values()];
  const column = (name: keyof NewFailure): unknown[] => distinct.map((failure) => failure[name]);
  return sql.query(
    `insert into vetro.failures (flow, stage, id, fingerprint, kind, code, reason, fields, attempts, original, envelope, resumes, traceparent)
     select $1, $2, * from unnest($3::text[], $4::text[], $5::text[], $6::text[], $7::text[], $8::text[], $9::int[],
                                  $10::bytea[], $11::bytea[], $12::boolean[], $13::text[]) order by 3, 4
     on conflict (flow, id, stage, fingerprint) do update
     set (kind, code, reason, fields, attempts, envelope, resumes, traceparent, status, changed_at) =
         (excluded.kind, excluded.code, excluded.reason, excluded.fields, excluded.attempts, excluded.envelope,
          excluded.resumes, excluded.traceparent, 'open', vetro.now())`,
    [
      flow,
      stage,
      ...(['id', 'fingerprint', 'kind', 'code', 'reason'] as const).map(column),
      distinct.map(({ fields }) => JSON.stringify(fields)),
      ...(['attempts', 'original', 'envelope', 'resumes', 'traceparent'] as const).map(column),
    ],
  );
}

/**
 * Resolves the failures that these ids had at stages which they have now passed. That leaves a conflict open, because
 * it is another request's failure, and a refused output, because only its replay sends it.
 */
export function resolveFailures(
  sql: Sql,
  flow: string,
  ids: readonly string[],
  stages: readonly string[],
): Promise<unknown> {
  return sql.query(
    `update vetro.failures set status = 'resolved', changed_at = vetro.now()
     where flow = $1 and id = any($2) and stage = any($3) and status in ('open', 'replayed')
       and code <> 'conflict' and fingerprint not like '${REFUSED_OUTPUT}%'`,
    [flow, ids, stages],
  );
}

/** A replay that is delivered twice can end both ways, and then its success stands. */
export function endReplays(sql: Sql, flow: string, replays: readonly ReplayEnd[]): Promise<unknown> {
  return sql.query(
    `update vetro.failures f set status = ended.status, changed_at = vetro.now()
     from (select ref, max(status) as status from unnest($2::bigint[], $3::text[]) as r (ref, status) group by ref) as ended
     where f.flow = $1 and f.ref = ended.ref and f.status in ('replayed', 'open') and f.status <> ended.status`,
    [flow, replays.map(({ ref }) => ref), replays.map(({ status }) => status)],
  );
}

export async function readFailureEnvelope(sql: Sql, flow: string, ref: string): Promise<Buffer | undefined> {
  const text = 'select envelope from vetro.failures where flow = $1 and ref = $2';
  return (await sql.query<{ envelope: Buffer }>(text, [flow, ref])).rows[0]?.envelope;
}

/** Newest first. */
export async function listFailures(sql: Sql, flow: string, filter: FailureFilter, limit: number): Promise<Failure[]> {
  const text = `select ${COLUMNS} from vetro.failures where ${MATCHES} order by ref desc limit $9`;
  return (await sql.query<Failure>(text, [...valuesOf(flow, filter), limit])).rows;
}

export async function readFailures(
  sql: Sql,
  flow: string,
  filter: FailureFilter,
  limit: number,
): Promise<FailureWithBody[]> {
  const text = `select ${BODY_COLUMNS} from vetro.failures where ${MATCHES} order by changed_at desc, ref desc limit $9`;
  return (await sql.query<FailureWithBody>(text, [...valuesOf(flow, filter), limit])).rows;
}

export interface FailureCause {
  readonly stage: string;
  readonly kind: 'rejected' | 'dead';
  readonly code: string;
  readonly count: number;
  readonly latestAt: Date;
}

export async function countFailures(sql: Sql, flow: string, filter: FailureFilter = {}): Promise<FailureCause[]> {
  const { rows } = await sql.query<FailureCause>(
    `select stage, kind, code, count(*)::int as count, max(changed_at) as "latestAt" from vetro.failures where ${MATCHES}
     group by stage, kind, code order by count desc, code`,
    valuesOf(flow, filter),
  );
  return rows;
}

/** Takes up to `limit` open failures, oldest first. Of two callers at once, only one gets each. */
export async function closeFailures(
  sql: Sql,
  flow: string,
  filter: FailureFilter,
  status: 'replayed' | 'discarded',
  limit: number,
): Promise<FailureWithBody[]> {
  const { rows } = await sql.query<FailureWithBody>(
    `with closed as (
       update vetro.failures set status = $10, changed_at = vetro.now()
       where ref in (select ref from vetro.failures where ${MATCHES} order by ref limit $9 for update skip locked)
       returning ${BODY_COLUMNS}
     ) select * from closed order by ref`,
    [...valuesOf(flow, { ...filter, status: 'open' }), limit, status],
  );
  return rows;
}
