import { type Context, opened, reasonOf, type Sql, sleep, UsageError } from '@vetro/core';
import { type Connection, commit, type Database, isContention, rollBack, sqlState } from '@vetro/store';
import { connectApart } from './apart.js';
import { type Block, runBlock } from './block.js';
import { frameOf, type Unit } from './frame.js';
import { ISOLATIONS } from './options.js';
import { ownDatabase } from './own-database.js';
import { savepoint } from './savepoint.js';

/** Postgres cannot see that the suspended transaction waits for this one, so it would never report their deadlock. */
const SUSPENDED_LOCK_WAIT_MS = 5000;
const LOCK_TIMEOUT = '55P03';
const ABORTED = '25P02';
const RETRY_PAUSE_MS = 10;

/** The open blocks of one try of a message. */
const openBlocks = new WeakMap<AbortSignal, Unit[]>();

async function checkIsolation({ context, options: { isolation } }: Block<unknown>): Promise<void> {
  if (!isolation) return;
  const { rows } = await context.sql.query<{ level: string }>(
    "select current_setting('transaction_isolation') as level",
  );
  const level = rows[0]?.level ?? '';
  if (ISOLATIONS.indexOf(level) >= ISOLATIONS.indexOf(isolation)) return;
  throw new UsageError(
    `This block needs ${isolation}, and joins a transaction at ${level}. Set the stage's \`isolation\`, or use requires-new`,
  );
}

/** Runs a block that can be rolled back by itself. */
async function own<Result>(
  block: Block<Result>,
  sql: Sql,
  keep: () => Promise<void>,
  undo: () => Promise<void>,
): Promise<Result | undefined> {
  const unit: Unit = {};
  try {
    return await runBlock(block, sql, unit, async () => {
      if (unit.doom) throw unit.doom.error;
      await keep().catch((cause) => {
        if (sqlState(cause) !== ABORTED) throw cause;
        throw new Error("A statement failed and its error was ignored. Use propagation: 'nested' to get past one.", {
          cause,
        });
      });
    });
  } catch (error) {
    await undo();
    const wasAsked = error === unit.doom?.error && (error as { code?: string }).code === 'rolled_back';
    if (wasAsked && block.options.onRollbackOnly === 'continue') return undefined;
    throw error;
  }
}

async function nest<Result>(block: Block<Result>): Promise<Result | undefined> {
  const { sql, signal } = block.context;
  const around = openBlocks.get(signal) ?? [];
  const mine: Unit = {};
  openBlocks.set(signal, around);
  around.push(mine);
  try {
    await checkIsolation(block);
    const point = await savepoint(sql);
    const keep = async (): Promise<void> => {
      if (around.at(-1) === mine) return point.release();
      throw new UsageError('Two transacted blocks of one message overlap. Run them in turn, or use requires-new');
    };
    // If this fails too, the transaction stays aborted and cannot commit.
    return await own(block, sql, keep, () => point.rollBack().catch(() => {}));
  } finally {
    around.splice(around.indexOf(mine), 1);
  }
}

async function join<Result>(block: Block<Result>): Promise<Result | undefined> {
  const unit = frameOf(block.context)?.unit;
  if (!unit) return nest(block);
  await checkIsolation(block);
  try {
    return await runBlock(block, block.context.sql, unit);
  } catch (cause) {
    const error = new Error(
      `The transaction was rolled back, since a block that joined it failed: ${reasonOf(cause)}`,
      { cause },
    );
    unit.doom ??= { error };
    throw cause;
  }
}

function secondDatabase(context: Context, propagation: string): Database {
  const database = ownDatabase(context);
  if (!database) throw new UsageError(`${propagation} needs a second connection, which a direct call does not have`);
  if (!database.embedded || !context.inTransaction) return database;
  throw new UsageError(
    `${propagation} needs a second connection, and the embedded store's only one is in a transaction. Set DATABASE_URL`,
  );
}

function explainLockWait(error: unknown): never {
  if (sqlState(error) !== LOCK_TIMEOUT) throw error;
  throw new Error(`A lock was not granted. The suspended transaction may hold it: ${reasonOf(error)}`, {
    cause: error,
  });
}

async function begin({ context, options }: Block<unknown>, database: Database): Promise<Connection> {
  const connection = await connectApart(database, context);
  const limit = context.inTransaction ? `; set local lock_timeout = ${SUSPENDED_LOCK_WAIT_MS}` : '';
  await connection.script(`begin isolation level ${options.isolation ?? 'read committed'}${limit}`).catch((error) => {
    connection.release(true);
    throw error;
  });
  return connection;
}

async function startNew<Result>(block: Block<Result>): Promise<Result | undefined> {
  const { context, options } = block;
  const database = secondDatabase(context, 'requires-new');
  const rehearsal = context.replay?.rehearsal;
  const message = opened(block.message);
  const before = { changes: [...(message.changes ?? [])], headers: { ...message.headers }, stopped: message.stopped };
  for (let attempt = 1; ; attempt++) {
    const connection = await begin(block, database);
    try {
      return await own(
        block,
        rehearsal?.watch(connection) ?? connection,
        () => (rehearsal ? rollBack(connection) : commit(connection)),
        () => rollBack(connection),
      );
    } catch (error) {
      if (!isContention(error) || attempt >= (options.attempts ?? 10)) explainLockWait(error);
    }
    context.telemetry.count('lock_conflicts');
    message.changes = new Map(before.changes);
    message.stopped = before.stopped;
    message.mark({ headers: before.headers });
    message.forgetValues();
    if (attempt > 1) await sleep(context.clock, RETRY_PAUSE_MS * attempt * Math.random(), context.signal);
  }
}

async function suspend<Result>(block: Block<Result>): Promise<Result> {
  const connection = await connectApart(secondDatabase(block.context, 'not-supported'), block.context);
  const rehearsal = block.context.replay?.rehearsal;
  // A transaction for each statement, since a setting of the session would leak through a pooler.
  let last: Promise<unknown> = Promise.resolve();
  const sql: Sql = {
    query(text, values, options) {
      const running = last.then(async () => {
        await connection.script(`begin; set local lock_timeout = ${SUSPENDED_LOCK_WAIT_MS}`);
        return connection
          .query<never>(text, values, options)
          .finally(() => connection.query(rehearsal ? 'rollback' : 'commit'));
      });
      last = running.catch(() => {});
      return running;
    },
  };
  return runBlock(block, rehearsal?.watch(sql) ?? sql, undefined)
    .catch(explainLockWait)
    .finally(() => connection.release());
}

/** The result is `undefined` where the block was rolled back as asked, and the message goes on. */
export async function propagate<Result>(block: Block<Result>): Promise<Result | undefined> {
  const { propagation = 'required' } = block.options;
  const { inTransaction, read } = block.context;
  if (propagation === 'required') return join(block);
  if (propagation === 'nested') return nest(block);
  if (propagation === 'requires-new') return startNew(block);
  if (!inTransaction) {
    if (propagation === 'mandatory')
      throw new UsageError('This block is mandatory, and no transaction is open around it');
    return runBlock(block, read, undefined);
  }
  if (propagation === 'never')
    throw new UsageError('This block must never run in a transaction, and one is open around it');
  return propagation === 'not-supported' ? suspend(block) : join(block);
}
