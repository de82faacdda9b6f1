import { randomUUID } from 'node:crypto';
import { type SourceContext, type Sql, sleep } from '@vetro/core';
import { type PollResult, type Schedule, type Standing, tryPoll } from './schedule.js';

const NOW_MS = 'floor(extract(epoch from vetro.now()) * 1000)::float8';
const MINE = 'flow = $1 and name = $2 and owner = $3';
const LOOK_AGAIN_MS = 1000;

/** One worker's turn to poll. */
export interface Turn {
  readonly dueAt: number;
  /** Throws if another worker has taken over. In a transaction, none can until that ends. */
  confirm(sql: Sql): Promise<void>;
}

/** Polls on a schedule that all workers share, by the database's clock, so that each poll happens in one of them. */
export async function takeTurns(
  context: SourceContext,
  schedule: Schedule,
  leaseMs: number,
  poll: (turn: Turn) => Promise<PollResult>,
): Promise<void> {
  const { sql, clock, signal } = context;
  const key = [context.flow, schedule.source];
  const now = async (): Promise<number> =>
    (await sql.query<{ now: number }>(`select ${NOW_MS} as now`)).rows[0]?.now ?? 0;

  async function take(owner: string): Promise<Standing | undefined> {
    const { rows } = await sql.query<Standing>(
      `update vetro.sources set owner = $3, lease_until = vetro.now() + $4 * interval '1 ms'
       where flow = $1 and name = $2 and due_at_ms <= ${NOW_MS} and (owner is null or lease_until <= vetro.now())
       returning due_at_ms as "dueAt", idle, errors`,
      [...key, owner, leaseMs],
    );
    return rows[0];
  }

  async function waitMs(): Promise<number> {
    const { rows } = await sql.query<{ left: number; taken: boolean }>(
      `select due_at_ms - ${NOW_MS} as left, owner is not null as taken from vetro.sources where flow = $1 and name = $2`,
      key,
    );
    if (!rows[0]) throw new Error('Its row in vetro.sources has gone');
    return rows[0].taken ? Math.min(LOOK_AGAIN_MS, leaseMs) : Math.max(rows[0].left, 1);
  }

  async function hold(owner: string, standing: Standing): Promise<number> {
    const renew = (on: Sql): Promise<{ rowCount: number }> =>
      on.query(`update vetro.sources set lease_until = vetro.now() + $4 * interval '1 ms' where ${MINE}`, [
        ...key,
        owner,
        leaseMs,
      ]);
    const keepRenewing = (): void => {
      cancel = clock.after(leaseMs / 3, keepRenewing);
      renew(sql).catch(() => {});
    };
    let cancel = clock.after(leaseMs / 3, keepRenewing);
    const confirm = async (on: Sql): Promise<void> => {
      if ((await renew(on)).rowCount === 0) throw new Error('Its lease ran out, and another worker has taken over');
    };
    const result = await tryPoll(schedule.source, context, () => poll({ dueAt: standing.dueAt, confirm }));
    cancel();
    const endedAt = await now();
    // A poll that a stop cut short is still due.
    const next = signal.aborted && result === 'error' ? standing : schedule.next(standing, result, endedAt);
    await sql.query(`update vetro.sources set owner = null, due_at_ms = $4, idle = $5, errors = $6 where ${MINE}`, [
      ...key,
      owner,
      next.dueAt,
      next.idle,
      next.errors,
    ]);
    return next.dueAt - endedAt;
  }

  await schedule.begin(context);
  if (signal.aborted) return;
  await sql.query(
    `insert into vetro.sources as s (flow, name, schedule, due_at_ms) values ($1, $2, $3, $4)
     on conflict (flow, name) do update set schedule = $3, due_at_ms = $4 where s.schedule <> $3`,
    [...key, schedule.text, schedule.first(await now()).dueAt],
  );
  while (!signal.aborted) {
    const owner = randomUUID();
    const standing = await take(owner);
    const delayMs = standing ? await hold(owner, standing) : await waitMs();
    if (delayMs > 0) await sleep(clock, delayMs, signal);
  }
}
