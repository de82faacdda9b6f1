import {
  allSteps,
  Effects,
  type Envelope,
  type Executor,
  type Host,
  hostAlone,
  isOutage,
  isRejection,
  OpenMessage,
  publicJsonOfSlice,
  Rejection,
  reasonOf,
  runSteps,
  type Scope,
  type Sql,
  saveAlone,
} from '@vetro/core';
import type { StagePlan } from '@vetro/runtime';
import { findInbox } from '@vetro/store';
import { type CallGuard, CallStopped } from './call-guard.js';
import { documentOf, publishedOf } from './outputs.js';
import { type Ending, emptyTrace, type StageTrace, type Write } from './trace.js';

export interface Theatre {
  readonly scope: Omit<Scope, 'stage'>;
  readonly sql: Sql;
  readonly guard: CallGuard;
  readonly prefix: string;
}

const WRITE =
  /\b(insert(?=\s+into\s)|update|delete(?=\s+from\s)|merge(?=\s+into\s))\s+(?:into\s+|from\s+)?(?!set\b|skip\b|nowait\b|of\b)([\w."]+)/i;

export function endingOf(error: unknown): Ending {
  if (error instanceof CallStopped) return { kind: 'unknown', code: 'call', reason: error.target };
  if (isRejection(error)) return { kind: 'rejected', code: error.code, reason: error.message };
  return { kind: 'failed', code: isOutage(error) ? 'outage' : 'fault', reason: reasonOf(error) };
}

/** The same connection, noting the statements that change rows. */
function noting(sql: Sql, writes: Write[]): Sql {
  return {
    async query(text, values, options) {
      const result = await sql.query(text, values, options);
      const [, verb, table] = WRITE.exec(text) ?? [];
      if (verb && table) writes.push({ verb: verb.toLowerCase(), table, rows: result.rowCount });
      return result as never;
    },
  };
}

/** Whether the stage has already taken this very message. Another under its id is a conflict. */
async function isRepeat({ guarded, inboxTable, stem, stage }: StagePlan, { id, fingerprint }: Envelope, sql: Sql) {
  if (!guarded) return false;
  const [first] = await (inboxTable ? inboxTable.find([id], sql) : findInbox(sql, stem, stage.name, [id]));
  if (first && first.fingerprint !== fingerprint)
    throw new Rejection('conflict', 'Another request has already gone through under this id');
  return first !== undefined;
}

/** Runs one stage on one message, filling in `trace`. Returns the messages that would go on. A failure is thrown. */
async function perform(plan: StagePlan, envelope: Envelope, theatre: Theatre, trace: StageTrace, signal: AbortSignal) {
  const { flow, stage, inboxTable } = plan;
  if (await isRepeat(plan, envelope, theatre.sql)) {
    trace.ending = { kind: 'duplicate', code: 'duplicate', reason: 'It has already passed this stage' };
    return [];
  }
  const scope = { ...theatre.scope, stage: stage.name };
  const sql = noting(theatre.sql, trace.writes);
  const message = new OpenMessage(envelope);
  const effects = new Effects();
  const ran = new Set<Executor>();
  const settling: ((succeeded: boolean) => unknown)[] = [];
  const host: Host = {
    ...hostAlone(flow, scope, sql, signal, settling),
    watch: (step, _parent, execute) => ran.add(step) && execute(),
  };
  try {
    await runSteps(stage.steps, { host, message, effects });
    await saveAlone(flow, scope, sql, effects);
    const text = inboxTable && message.slice(inboxTable.key.name);
    if (inboxTable && text) {
      const { id, fingerprint } = envelope;
      await inboxTable.insert([{ id, fingerprint, text, value: message.get(inboxTable.key) }], sql);
    }
  } finally {
    const changes = [...(message.changes ?? [])];
    trace.adds = Object.fromEntries(changes.map(([name, slice]) => [name, JSON.parse(publicJsonOfSlice(slice))]));
    const headers = Object.entries(message.headers);
    trace.headers = Object.fromEntries(headers.filter(([name, value]) => envelope.marks.headers?.[name] !== value));
    // What a step took is given back, as after a try that failed.
    await Promise.allSettled(settling.map(async (callback) => callback(false)));
  }
  trace.skipped.push(...allSteps(stage.steps).flatMap((step) => (ran.has(step) ? [] : step.name)));
  for (const output of effects.outputs) trace.publishes.push(publishedOf(output, theatre.prefix, flow.name));
  if (effects.reply) trace.reply = documentOf(effects.reply.body, effects.reply.contentType);
  return [...effects.emitted, ...(message.stopped ? [] : [message.seal()])];
}

function keeping(envelope: Envelope, { keep }: StagePlan): Envelope {
  return keep ? { ...envelope, slices: envelope.slices.only(keep) } : envelope;
}

/** Takes a message through these stages, and its parts after it. */
export async function rehearse(
  plans: readonly StagePlan[],
  envelope: Envelope,
  theatre: Theatre,
): Promise<StageTrace[]> {
  const [plan, ...rest] = plans;
  if (!plan) return [];
  const trace = emptyTrace(plan.stage.name, envelope.id);
  const halt = new AbortController();
  const halted = new Promise<never>((_, reject) =>
    halt.signal.addEventListener('abort', () => reject(halt.signal.reason)),
  );
  const cancel = theatre.scope.clock.after(plan.timeoutMs, () =>
    halt.abort(new Error(`The stage passed its deadline of ${plan.timeoutMs} ms`)),
  );
  theatre.guard.onCall = (stopped) => halt.abort(stopped);
  const onward = await Promise.race([halted, perform(plan, envelope, theatre, trace, halt.signal)])
    .catch((error) => {
      trace.ending = endingOf(error);
      return [];
    })
    .finally(cancel);
  if (onward.length > 0) trace.next = plan.next?.name;
  const traces = [structuredClone(trace)];
  for (const one of onward) traces.push(...(await rehearse(rest, keeping(one, plan), theatre)));
  return traces;
}
