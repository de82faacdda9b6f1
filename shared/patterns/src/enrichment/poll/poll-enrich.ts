import { type Context, checkOptions, type Dependency, type Executor, OPTIONAL, Outage, only } from '@vetro/core';
import { ASKING, type Asking, type AskingOptions, outlineOf, requestOf, type Sending } from '../asking.js';
import { type Merge, merge } from '../merge.js';
import type { Pollable, Polled } from './pollable.js';

interface PollEnrichOptions<Value, Item, Result> {
  /** How long to wait for an item: not at all unless set. `Infinity` also needs the stage's `timeoutMs: Infinity`. */
  readonly waitMs?: number;
  /** Gets null for the item if none came. Without one, the item or null is the result. */
  readonly strategy?: Merge<Value, Item | null, Result>;
}

type Given = Asking & PollEnrichOptions<unknown, unknown, unknown>;

const OPTIONS = only<Given>({ ...ASKING, strategy: OPTIONAL.call, waitMs: OPTIONAL.atLeast(0) });

/** The waits under way in one worker, which end when it begins to stop. */
interface Waits {
  stopping: boolean;
  readonly ends: Set<() => void>;
}

/**
 * Takes one item from a queue, a file, a folder or a source of your own. It is consumed only if the message passes.
 *
 * @example
 * pollEnrich(polledQueue('quotes'), { from: ORDER, into: QUOTE, waitMs: 5000 });
 */
export function pollEnrich<
  Request,
  Item,
  From extends string,
  Value,
  Into extends string = From,
  Result = Value,
  Needs extends string = never,
>(
  source: Pollable<Request, Item>,
  options: AskingOptions<From, Value, Into, Result, Needs> &
    NoInfer<PollEnrichOptions<Value, Item, Result> & Sending<Value, Request, From | Needs>>,
): Executor<NoInfer<From | Needs>, NoInfer<Into>>;
export function pollEnrich(source: Pollable, given: object): Executor {
  const options = (given ?? {}) as Given;
  const { from, into = from, strategy, waitMs = 0 } = options;
  checkOptions(`pollEnrich(${source.name})`, OPTIONS, options);
  const outline = outlineOf('pollEnrich', { name: source.name }, options);
  const waits: Dependency<Waits> = { name: outline.name, start: () => ({ stopping: false, ends: new Set() }) };

  async function poll(request: unknown, context: Context): Promise<Polled<unknown> | undefined> {
    const { clock, signal, use } = context;
    const worker = use(waits);
    const wait = new AbortController();
    const end = (): void => wait.abort();
    let timedOut = waitMs === 0;
    const timeOut = (): void => {
      timedOut = true;
      end();
    };
    const cancel = waitMs > 0 && Number.isFinite(waitMs) ? clock.after(waitMs, timeOut) : undefined;
    if (timedOut || worker.stopping || signal.aborted) end();
    worker.ends.add(end);
    signal.addEventListener('abort', end);
    try {
      const polled = await use(source)(request, context, wait.signal);
      if (polled) context.onSettled((succeeded) => (succeeded ? polled.acknowledge?.() : polled.giveBack?.()));
      signal.throwIfAborted();
      // A wait that was cut short has not found that there is nothing, so the message is left for the next worker.
      if (!polled && !timedOut && worker.stopping)
        throw new Outage(`${outline.name} was waiting when the worker stopped`);
      return polled;
    } finally {
      cancel?.();
      worker.ends.delete(end);
      signal.removeEventListener('abort', end);
    }
  }

  return {
    ...outline,
    gives: [into],
    uses: [source, waits],
    pattern: {
      async background({ signal, use }) {
        const worker = use(waits);
        if (!signal.aborted) await new Promise((stop) => signal.addEventListener('abort', stop, { once: true }));
        worker.stopping = true;
        for (const end of worker.ends) end();
      },
    },
    async execute(message, context) {
      // The message took its item the first time, and a second one would be given back.
      if (context.replay?.rehearsal) return context.replay.rehearsal.keepStoredKeys();
      const polled = await poll(requestOf(options, message), context);
      if (!strategy) for (const [name, value] of Object.entries(polled?.headers ?? {})) message.setHeader(name, value);
      await merge({ name: outline.name, from, into, strategy }, message, polled?.value ?? null);
    },
  };
}
