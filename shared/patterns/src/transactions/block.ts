import { type Context, type Executor, type Message, opened, type Sql } from '@vetro/core';
import { Frame, type Unit } from './frame.js';
import type { TransactionOptions } from './options.js';

/** Some work for one message, and how it is to be transacted. */
export interface Block<Result> {
  readonly message: Message;
  readonly context: Context;
  readonly options: TransactionOptions;
  work(context: Context): Promise<Result> | Result;
}

function beforeDeadline<Result>(
  { context, options }: Block<Result>,
  frame: Frame,
  work: Promise<Result>,
): Promise<Result> {
  const { timeoutMs } = options;
  if (timeoutMs === undefined) return work;
  const overdue = (cause?: unknown): Error =>
    new Error(`The transaction's timeout of ${timeoutMs} ms passed`, { cause });
  return new Promise((resolve, reject) => {
    const cancel = context.clock.after(timeoutMs, () => reject(overdue()));
    work
      .then(
        (result) => (frame.isOverdue ? reject(overdue()) : resolve(result)),
        (error) => reject(frame.isOverdue ? overdue(error) : error),
      )
      .finally(cancel);
  });
}

/** Runs the work on `sql`, then `end`. If either fails, what the work wrote and published is dropped. */
export async function runBlock<Result>(
  block: Block<Result>,
  sql: Sql,
  unit: Unit | undefined,
  end?: () => Promise<void>,
): Promise<Result> {
  const { message, context, options } = block;
  const frame = new Frame(sql, unit, options.timeoutMs);
  const published: Parameters<Context['publish']>[] = [];
  let result!: Result;
  const step: Executor = {
    name: `transaction ${options.propagation ?? 'required'}`,
    async execute(_copy, inner) {
      // These two belong to the executor that called, not to this stand-in.
      const scoped: Context = Object.create(inner, {
        idempotencyKey: { get: () => context.idempotencyKey },
        publish: { value: (...output: Parameters<Context['publish']>) => void published.push(output) },
      });
      try {
        result = await beforeDeadline(block, frame, (async () => block.work(scoped))());
      } finally {
        frame.end();
      }
      const open = opened(message);
      const { failure } = open;
      open.failure = undefined;
      if (failure) throw failure.error;
      await end?.();
    },
  };
  // On a copy, so that the stand-in neither is skipped for a stopped message nor stops it.
  await context.run([step], message.copy(), { sql: frame, inTransaction: unit !== undefined });
  for (const output of published) context.publish(...output);
  return result;
}
