import {
  type Context,
  digest,
  type Executor,
  type GivesOf,
  isOutage,
  isStorable,
  type Message,
  notPromise,
  type OpenMessage,
  opened,
  Rejection,
  sleep,
  storedNameOf,
  type Unmet,
} from '@vetro/core';
import { outerNeeds } from '../inner-keys.js';
import { type Guard, guardOf } from './guard.js';
import { checkIdempotentOptions, type IdempotentOptions } from './options.js';
import { passAsReplay, rememberingKeys } from './replay.js';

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
    const key = `${context.flow}:idempotent:${options.name ?? storedNameOf(context)}:${idOf(message, options)}`;
    const [self, ...earlierSelves] = selvesOf(opened(message));
    const recorded = await enter(guard, key, eager, context);
    const isOwn = (prefix: string): boolean => [self, ...earlierSelves].some((one) => recorded === prefix + one);
    const isRetried = message.attempt > 1 || context.replay !== undefined;
    const isNew = recorded === undefined || isOwn(UNDONE) || (isRetried && isOwn(FAILED));

    if (!isNew) {
      if (recorded !== SAME_TRY) holder.release(key);
      if (recorded !== SAME_TRY && (await passAsReplay(opened(message), key, context))) return;
      context.telemetry.count('duplicates');
      message.setHeader('duplicate', 'true');
      if (!skipDuplicate) return context.run(steps ?? [], message);
      context.noteSkipped();
      if (!steps) message.stop();
      return;
    }

    const keepsFailure = eager && !removeOnFailure;
    let unlessSucceeded: string | undefined;
    context.onSettled((succeeded) => {
      if (succeeded) return holder.complete(key, DONE);
      // Not awaited: the embedded store's one connection may be in use by a transaction that waits for this callback.
      return void (unlessSucceeded ? holder.complete(key, unlessSucceeded) : holder.release(key));
    });
    if (message.headers.duplicate !== undefined) message.setHeader('duplicate', undefined);
    try {
      await rememberingKeys(opened(message), key, () => context.run(steps ?? [], message));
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
    pattern: steps ? { branches: { 'first time': steps } } : { stopsRepeats: skipDuplicate },
  };
  return step as Executor<never, never>;
}

/** What names this request in a repository entry, followed by the names that it had before an operator edited it. */
function selvesOf({ id, envelope, marks }: OpenMessage): string[] {
  return [envelope.fingerprint, ...(marks.supersedes ?? [])].map((print) => digest(JSON.stringify([id, print])));
}

function idOf(message: Message, options: IdempotentOptions): string {
  const given = options.id
    ? notPromise(options.id(message), "The result of the idempotent consumer's `id`")
    : message.id;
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
    // The other message may need this one's transaction slot or its locks, so waiting could deadlock.
    if (context.inTransaction) throw new Error('Another message with this id has not finished yet');
    await (hold?.freed ?? sleep(clock, ASK_AGAIN_MS, signal));
  }
}
