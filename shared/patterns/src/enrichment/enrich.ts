import { checkOptions, type Executor, type Flow, isFlow, isOutage, OPTIONAL, only, opened } from '@vetro/core';
import { isContention } from '@vetro/store';
import { type Askable, type ReplyOf, type RequestOf, resourceOf } from './askable.js';
import { ASKING, type Asking, type AskingOptions, outlineOf, requestOf, type Sending } from './asking.js';
import { type Merge, type Merging, merge } from './merge.js';
import { subflow } from './subflow.js';

interface EnrichOptions<Value, Reply, Result, Recovers extends boolean> {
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

type Given = Asking & EnrichOptions<unknown, unknown, unknown, boolean>;

const OPTIONS = only<Given>({ ...ASKING, strategy: OPTIONAL.call, aggregateOnException: OPTIONAL.flag });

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
  checkOptions(`enrich(${resource.name})`, OPTIONS, options, [
    aggregateOnException && !strategy && 'aggregateOnException needs a strategy to hand the failure to',
  ]);
  const outline = outlineOf('enrich', resource, options);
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
