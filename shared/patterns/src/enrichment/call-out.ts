import { checkOptions, type Executor, OPTIONAL, only, opened } from '@vetro/core';
import { type Askable, type RequestOf, resourceOf } from './askable.js';
import { ASKING, type Asking, type AskingOptions, outlineOf, requestOf, type Sending } from './asking.js';
import { merge } from './merge.js';

type Given = Asking & { readonly once?: boolean };

const OPTIONS = only<Given>({ ...ASKING, once: OPTIONAL.flag });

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
  const options = (given ?? {}) as Given;
  const { from, into, once = true } = options;
  const resource = resourceOf(asked);
  checkOptions(`callOut(${resource.name})`, OPTIONS, options);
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
