import type { Sql } from '@vetro/core';
import { storableText } from './storable-text.js';

export type ActionKind =
  'replay' | 'edit' | 'discard' | 'pause' | 'resume' | 'complete_group' | 'discard_group' | 'trial';

/** Something that an operator did. */
export interface Action {
  readonly ref: string;
  readonly kind: ActionKind;
  /** What it was done to, in words. */
  readonly target: string;
  readonly messageId: string | null;
  /** The operator's reason, or why it failed. */
  readonly note: string | null;
  readonly actor: string;
  readonly state: 'running' | 'done' | 'cancelled' | 'failed';
  readonly total: number;
  readonly done: number;
  /** Set for an action on many failures. */
  readonly perSecond: number | null;
  readonly beganAt: Date;
}

export interface NewAction extends Pick<Action, 'kind' | 'target' | 'actor'> {
  readonly key: string;
  readonly messageId?: string | undefined;
  readonly note?: string | undefined;
}

export const ACTION_COLUMNS = `ref, kind, target, message_id as "messageId", note, actor, state, total, done,
  per_second as "perSecond", began_at as "beganAt"`;

/** Returns nothing if an action has this key already. */
export async function beginAction(sql: Sql, flow: string, action: NewAction): Promise<Action | undefined> {
  const { key, kind, target, actor, messageId, note } = action;
  const { rows } = await sql.query<Action>(
    `insert into vetro.actions (flow, key, kind, target, actor, message_id, note, total) values ($1, $2, $3, $4, $5, $6, $7, 1)
     on conflict do nothing returning ${ACTION_COLUMNS}`,
    [flow, key, kind, storableText(target, 500), actor, messageId, note && storableText(note, 500)],
  );
  return rows[0];
}

export async function finishAction(sql: Sql, ref: string, done: number): Promise<void> {
  await sql.query("update vetro.actions set state = 'done', done = $2, total = $2 where ref = $1", [ref, done]);
}

/** It gives up its key, so that the operator can try again. */
export async function failAction(sql: Sql, ref: string, reason: string): Promise<void> {
  await sql.query("update vetro.actions set state = 'failed', key = null, note = $2 where ref = $1", [
    ref,
    storableText(reason, 500),
  ]);
}

/** Newest first. */
export async function listActions(
  sql: Sql,
  flow: string,
  { before, messageId }: { readonly before?: string | undefined; readonly messageId?: string | undefined },
  limit: number,
): Promise<Action[]> {
  const { rows } = await sql.query<Action>(
    `select ${ACTION_COLUMNS} from vetro.actions
     where flow = $1 and ($2::bigint is null or ref < $2) and ($3::text is null or message_id = $3) order by ref desc limit $4`,
    [flow, before, messageId, limit],
  );
  return rows;
}

/** Forgets old actions, and ends those whose console died before it could say how they went. */
export async function sweepActions(sql: Sql, flow: string): Promise<void> {
  await sql.query(
    "delete from vetro.actions where flow = $1 and state <> 'running' and began_at < vetro.now() - interval '90 days'",
    [flow],
  );
  await sql.query(
    `update vetro.actions set state = 'failed', key = null, note = 'It was interrupted, and may have taken effect'
     where flow = $1 and state = 'running' and filter is null and began_at < vetro.now() - interval '5 minutes'`,
    [flow],
  );
}
