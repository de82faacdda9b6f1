import type { Sql } from '@vetro/core';
import { ACTION_COLUMNS, type Action, type NewAction } from './actions.js';
import type { FailureFilter } from './failures.js';
import { storableText } from './storable-text.js';

export type CauseFilter = Pick<FailureFilter, 'stage' | 'kind' | 'code'>;

/** The next share of an action on many failures. */
export interface BulkStep {
  readonly ref: string;
  readonly kind: 'replay' | 'discard';
  /** The failures to act on. None when the action is through. */
  readonly refs: readonly string[];
  readonly limit: number;
  readonly perSecond: number;
}

const STEPS_A_SECOND = 4;
const LARGEST_STEP = 250;
/** How long a step is one console's own, should that console die. */
const STEP_LEASE = "interval '30 seconds'";

const matches = (filter: string): string =>
  ['stage', 'kind', 'code'].map((name) => `f.${name} = coalesce(${filter}::json->>'${name}', f.${name})`).join(' and ');

/** Changes whenever the failure does, so that a request can name the state that its sender saw. */
export async function failureVersion(sql: Sql, flow: string, ref: string): Promise<string | undefined> {
  const { rows } = await sql.query<{ version: string }>(
    'select extract(epoch from changed_at)::text as version from vetro.failures where flow = $1 and ref = $2',
    [flow, ref],
  );
  return rows[0]?.version;
}

/** Returns nothing if an action has this key already. */
export async function beginBulkAction(
  sql: Sql,
  flow: string,
  { key, kind, target, actor }: NewAction,
  filter: CauseFilter,
  perSecond: number,
): Promise<Action | undefined> {
  const { rows } = await sql.query<Action>(
    `insert into vetro.actions (flow, key, kind, target, actor, filter, per_second, due_at, total)
     select $1::text, $2, $3, $4, $5, $6::text, $7, vetro.now(), count(*) from vetro.failures f
     where f.flow = $1::text and f.status = 'open' and ${matches('$6::text')}
     on conflict do nothing returning ${ACTION_COLUMNS}`,
    [flow, key, kind, storableText(target, 500), actor, JSON.stringify(filter), perSecond],
  );
  return rows[0];
}

export async function runningBulkActions(sql: Sql, flow: string): Promise<Action[]> {
  const text = `select ${ACTION_COLUMNS} from vetro.actions where flow = $1 and state = 'running' and filter is not null order by ref`;
  return (await sql.query<Action>(text, [flow])).rows;
}

/** Takes the action's next step if that is due. A failure that came or came back after it began is never in one. */
export async function claimBulkStep(sql: Sql, { ref, kind, perSecond }: Action): Promise<BulkStep | undefined> {
  const limit = Math.min(Math.ceil((perSecond ?? 1) / STEPS_A_SECOND), LARGEST_STEP);
  const { rows } = await sql.query<{ refs: string[] }>(
    `update vetro.actions a set due_at = vetro.now() + ${STEP_LEASE}
     where ref = $1 and state = 'running' and due_at <= vetro.now()
     returning to_json(array(
       select f.ref::text from vetro.failures f
       where f.flow = a.flow and f.status = 'open' and f.ref > a.last_ref and f.changed_at <= a.began_at and ${matches('a.filter')}
       order by f.ref limit $2)) as refs`,
    [ref, limit],
  );
  return rows[0] && { ref, kind: kind as BulkStep['kind'], refs: rows[0].refs, limit, perSecond: perSecond ?? 1 };
}

/** Counts the step, and makes the next one due when the rate allows. */
export async function finishBulkStep(sql: Sql, step: BulkStep, done: number): Promise<void> {
  await sql.query(
    `update vetro.actions set done = done + $2, last_ref = coalesce($3, last_ref),
       due_at = due_at - ${STEP_LEASE} + $4 * interval '1 second',
       state = case when state = 'running' and ($5 or done + $2 >= total) then 'done' else state end
     where ref = $1`,
    [step.ref, done, step.refs.at(-1), step.refs.length / step.perSecond, step.refs.length < step.limit],
  );
}

/** Returns whether it was still running. A step that is under way finishes, and is counted. */
export async function cancelBulkAction(sql: Sql, flow: string, ref: string, actor: string): Promise<boolean> {
  const { rowCount } = await sql.query(
    `update vetro.actions set state = 'cancelled', note = $3
     where flow = $1 and ref = $2 and state = 'running' and filter is not null`,
    [flow, ref, `Cancelled from ${actor}`],
  );
  return rowCount === 1;
}
