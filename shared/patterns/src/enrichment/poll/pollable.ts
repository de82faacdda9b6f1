import { type Context, checkOptions, type Dependency, NEEDED, OPTIONAL, only, sleep } from '@vetro/core';

/** An item that has been taken from its source, and is nobody else's until it is settled. */
export interface Polled<Item> {
  readonly value: Item;
  /** Merged into the message's headers when there is no strategy. */
  readonly headers?: Readonly<Record<string, string>>;
  /** Called once the message has passed its stage for good. */
  acknowledge?(): unknown;
  /** Called in every other case. */
  giveBack?(): unknown;
}

/** Takes one item, waiting for it until `waitOver` aborts. That may have happened already: it still looks once. */
type Poll<Request, Item> = (
  request: Request,
  context: Context,
  waitOver: AbortSignal,
) => Polled<Item> | undefined | Promise<Polled<Item> | undefined>;

/** Something that `pollEnrich` can take from. It is a dependency, so a test can `swap` it for a function. */
export type Pollable<Request = unknown, Item = unknown> = Dependency<Poll<Request, Item>>;

/** How a source of your own is polled. */
export interface PollableOptions<Request, Item> {
  /** Takes an item if there is one now. */
  take(request: Request, context: Context): Polled<Item> | undefined | Promise<Polled<Item> | undefined>;
  /** Between looks, while a message waits. 250 unless set. */
  readonly intervalMs?: number | undefined;
  readonly uses?: readonly Dependency[];
}

const OPTIONS = only<PollableOptions<unknown, unknown>>({
  take: NEEDED.call,
  intervalMs: OPTIONAL.atLeast(1),
  uses: OPTIONAL.uses,
});

/**
 * Declares a source of your own for `pollEnrich`.
 *
 * @example
 * const vouchers = pollable('vouchers', {
 *   take() {
 *     const code = codes.shift();
 *     return code === undefined ? undefined : { value: code, giveBack: () => codes.unshift(code) };
 *   },
 * });
 */
export function pollable<Item, Request = unknown>(
  name: string,
  options: PollableOptions<Request, Item>,
): Pollable<Request, Item> {
  checkOptions(name, OPTIONS, options);
  const { take, intervalMs = 250, uses = [] } = options;
  return { name, uses, start: () => repeatedly(take, intervalMs) };
}

function repeatedly<Request, Item>(
  take: PollableOptions<Request, Item>['take'],
  intervalMs: number,
): Poll<Request, Item> {
  return async (request, context, waitOver) => {
    for (;;) {
      const isLast = waitOver.aborted;
      const polled = await take(request, context);
      if (polled || isLast) return polled;
      await sleep(context.clock, intervalMs, waitOver);
      context.signal.throwIfAborted();
    }
  };
}
