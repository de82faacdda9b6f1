import {
  type Executor,
  type Flow,
  isFlow,
  isOutage,
  type Key,
  type MessageView,
  opened,
  UsageError,
} from '@vetro/core';
import { isContention } from '@vetro/store';
import { type Askable, type ReplyOf, type RequestOf, resourceOf } from './askable.js';
import { type Merge, type Merging, merge, type Sending } from './merge.js';
import { type Resource, traitsOf } from './resource.js';
import { subflow } from './subflow.js';

export interface AskingOptions<From extends string, Value, Into extends string, Result, Needs extends string> {
  /** The key whose value is sent, unless `send` makes something else of it. */
  readonly from: Key<From, Value, unknown>;
  readonly into?: Key<Into, unknown, Result>;
  /** Further keys that `send` or the strategy read. */
  readonly needs?: readonly Key<Needs>[];
  /** For logs, traces and the idempotency key. Made from the resource and the keys unless set. */
  readonly name?: string;
  /** False skips the step. */
  isInterested?(message: MessageView<NoInfer<From | Needs>>): boolean;
}

export interface EnrichOptions<Value, Reply, Result, Recovers extends boolean> {
  /** Merges the value of `from` with the reply. Without one, the reply is the result. */
  readonly strategy?: Merge<Value, Reply | (true extends NoInfer<Recovers> ? undefined : never), Result>;
  /** Hands the strategy a failure, as its context's `error`. An outage still pauses the stage. */
  readonly aggregateOnException?: Recovers;
}

/** A strategy is required where the reply is known not to fit the key. */
type Fitting<Reply, Result> = unknown extends Reply
  ? unknown
  : [Reply] extends [Result | undefined]
    ? unknown
    : { readonly strategy: unknown };

export type Given = AskingOptions<string, unknown, string, unknown, string> &
  EnrichOptions<unknown, unknown, unknown, boolean> &
  Sending<unknown, unknown, string>;

/** The parts that every step which asks something has. */
export function outlineOf(
  verb: string,
  asked: Pick<Resource, 'name' | 'needs' | 'branches' | 'tables'>,
  options: Given,
) {
  const { from, into, needs = [], isInterested } = options;
  if (!from?.name) throw new UsageError(`${verb}(${asked.name}) needs \`from\`, the key whose value is sent`);
  return {
    name: options.name ?? `${verb}(${asked.name}: ${from.name}${into ? ` to ${into.name}` : ''})`,
    needs: [from, ...needs, ...(asked.needs ?? [])],
    pattern: traitsOf(asked),
    ...(isInterested && { isInterested }),
  };
}

/** A copy, so that a resource which changes its request does not change what the strategy sees. */
export function requestOf({ from, send }: Given, message: MessageView): unknown {
  const value = message.get(from);
  const request = send ? send(value, message) : value;
  opened(message).forgetValues();
  return request;
}

/**
 * Asks a resource, and puts the reply under `into`, which is `from` unless set.
 *
 * @example
 * enrich(stateNames, {
 *   from: GREETING,
 *   send: (text) => text.slice(-2),
 *   strategy: (text, state) => text.slice(0, -2) + state,
 * });
 */
export function enrich<
  Asked extends Askable,
  From extends string,
  Value,
  Into extends string = From,
  Result = Value,
  Needs extends string = never,
  Recovers extends boolean = false,
>(
  asked: Asked,
  options: AskingOptions<From, Value, Into, Result, Needs> &
    EnrichOptions<NoInfer<Value>, NoInfer<ReplyOf<Asked>>, NoInfer<Result>, Recovers> &
    NoInfer<Sending<Value, RequestOf<Asked>, From | Needs> & Fitting<ReplyOf<Asked>, Result>>,
): Executor<NoInfer<From | Needs>, NoInfer<Into>>;
export function enrich(asked: Askable, given: object): Executor {
  const options = (given ?? {}) as Given;
  const { from, into = from, strategy, aggregateOnException } = options;
  // The message goes on after the flow's failure, so that flow's statements must be undone by themselves.
  const resource =
    aggregateOnException && isFlow(asked) ? subflow(asked as Flow, { transaction: 'nested' }) : resourceOf(asked);
  const outline = outlineOf('enrich', resource, options);
  if (aggregateOnException && !strategy)
    throw new UsageError(`${outline.name}: aggregateOnException needs a strategy to hand the failure to`);
  const merging: Merging = { name: outline.name, from, into, strategy };
  return {
    ...outline,
    gives: [into],
    uses: [resource],
    async execute(message, context) {
      const request = requestOf(options, message);
      let reply: unknown;
      try {
        reply = await context.use(resource)(request, context, message);
      } catch (error) {
        if (!aggregateOnException || isOutage(error) || isContention(error) || context.signal.aborted) throw error;
        return merge(merging, message, undefined, error);
      }
      if (!opened(message).stopped) await merge(merging, message, reply);
    },
  };
}

/**
 * Calls a resource for its effect. The stage is guarded, so a repeat of a message that succeeded makes no second call
 * within `VETRO_DONE_TTL_MS`.
 *
 * @example
 * callOut(payments.post('/charges'), { from: CHARGE, into: RECEIPT });
 */
export function callOut<
  Asked extends Askable,
  From extends string,
  Value,
  Into extends string = never,
  Needs extends string = never,
>(
  asked: Asked,
  options: AskingOptions<From, Value, Into, unknown, Needs> &
    NoInfer<Sending<Value, RequestOf<Asked>, From | Needs>> & { readonly once?: boolean },
): Executor<NoInfer<From | Needs>, NoInfer<Into>>;
export function callOut(asked: Askable, given: object): Executor {
  const options = (given ?? {}) as Given & { readonly once?: boolean };
  const { from, into, once = true } = options;
  const resource = resourceOf(asked);
  const outline = outlineOf('callOut', resource, options);
  return {
    ...outline,
    gives: into ? [into] : [],
    uses: [resource],
    once,
    async execute(message, context) {
      const reply = await context.use(resource)(requestOf(options, message), context, message);
      if (into && !opened(message).stopped)
        await merge({ name: outline.name, from, into, strategy: undefined }, message, reply);
    },
  };
}
