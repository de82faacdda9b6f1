import {
  type Context,
  digest,
  type Executor,
  type GivesOf,
  isOutage,
  isStorable,
  type Message,
  opened,
  Rejection,
  sleep,
  type Unmet,
} from '@vetro/core';
import { outerNeeds } from '../inner-keys.js';
import { type Guard, guardOf } from './guard.js';
import { checkIdempotentOptions, type IdempotentOptions } from './options.js';

const ASK_AGAIN_MS = 100;
const PLAIN_ID_LENGTH = 200;

// What is recorded under an id. The last two are followed by the message, which may try again: its effects were undone.
const DONE = 'done';
const UNDONE = 'undone ';
const FAILED = 'failed ';

/**
 * Runs its steps once for each id. A duplicate skips them, gets the header `duplicate`, and goes on.
 *
 * @example
 * idempotent({ id: (message) => message.get(PAYMENT).reference, steps: [charge] });
 */
export function idempotent<const Steps extends readonly Executor[] = []>(
  options: IdempotentOptions<Steps> = {},
): Executor<NoInfer<Unmet<Steps>>, NoInfer<GivesOf<Steps[number]>>> {
  checkIdempotentOptions(options);
  const { steps, skipDuplicate = true, eager = true, removeOnFailure = true, completionEager = false } = options;
  const GUARD = guardOf(options);

  async function execute(message: Message, context: Context): Promise<void> {
    const guard = context.use(GUARD);
    const { holder } = guard;
    const key = `${context.flow}:idempotent:${options.name ?? context.stage}:${idOf(message, options)}`;
    const self = digest(JSON.stringify([message.id, opened(message).envelope.fingerprint]));
    const recorded = await enter(guard, key, eager, context);
    const isNew =
      recorded === undefined || recorded === UNDONE + self || (recorded === FAILED + self && message.attempt > 1);

    if (!isNew) {
      if (recorded !== SAME_TRY) holder.release(key);
      context.telemetry.count('duplicates');
      message.setHeader('duplicate', 'true');
      if (!skipDuplicate) await context.run(steps ?? [], message);
      else if (!steps) message.stop();
      return;
    }

    const keepsFailure = eager && !removeOnFailure;
    let unlessSucceeded: string | undefined;
    context.onSettled((succeeded) => {
      if (succeeded) return holder.complete(key, DONE);
      // Not awaited: the commit may be waiting for this, while it holds the embedded store's one connection.
      return void (unlessSucceeded ? holder.complete(key, unlessSucceeded) : holder.release(key));
    });
    if (message.headers.duplicate !== undefined) message.setHeader('duplicate', undefined);
    try {
      await context.run(steps ?? [], message);
      if (completionEager || keepsFailure) unlessSucceeded = UNDONE + self;
    } catch (error) {
      if (keepsFailure && !isOutage(error)) unlessSucceeded = FAILED + self;
      throw error;
    }
  }

  const step: Executor = {
    name: options.name ?? 'Idempotent',
    needs: outerNeeds(steps ?? []),
    gives: steps?.flatMap(({ gives = [] }) => gives) ?? [],
    uses: [GUARD],
    execute,
    ...(steps && { pattern: { branches: { 'first time': steps } } }),
  };
  return step as Executor<never, never>;
}

function idOf(message: Message, options: IdempotentOptions): string {
  const given = options.id ? options.id(message) : message.id;
  if (!['string', 'number', 'bigint'].includes(typeof given) || Number.isNaN(given) || String(given).trim() === '')
    throw new Rejection('missing_id', 'The idempotent consumer found no id in the message: it needs text or a number');
  const id = String(given);
  return id.length > PLAIN_ID_LENGTH || !isStorable(id) ? `#${digest(JSON.stringify(id))}` : `=${id}`;
}

/** The id came up before in this very try, as it can among the parts of a split. */
const SAME_TRY = 'same try';

/** Waits while another message has the id, which may yet fail. Returns what is recorded under it, if anything. */
async function enter({ holder, through }: Guard, key: string, eager: boolean, context: Context) {
  const { signal, clock } = context;
  for (;;) {
    signal.throwIfAborted();
    const hold = holder.holdOn(key);
    if (hold?.by === signal) return SAME_TRY;
    if (!hold) {
      const claim = await holder.claim(key, signal, through(context.read));
      if (typeof claim === 'object') return claim.done;
      if (claim === 'claimed' || !eager) return undefined;
    }
    // The other message cannot commit while this one has the stage's transaction.
    if (context.inTransaction) throw new Error('Another message with this id has not finished yet');
    await (hold?.freed ?? sleep(clock, ASK_AGAIN_MS, signal));
  }
}
