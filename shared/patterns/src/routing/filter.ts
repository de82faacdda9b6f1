import type { Executor, Key } from '@vetro/core';
import { type Condition, holds } from './condition.js';

/**
 * Lets on the messages for which the condition holds. For the others the flow ends here, with success.
 *
 * @example
 * filter(USER, (user) => user.subscribed);
 */
export function filter<Name extends string, Value>(
  key: Key<Name, Value, unknown>,
  condition: Condition<Value>,
  { name = `Filter ${key.name}` }: { readonly name?: string } = {},
): Executor<NoInfer<Name>, never> {
  return {
    name,
    needs: [key],
    execute(message, { telemetry }) {
      if (holds(condition(message.get(key), message), name)) return;
      telemetry.count('filtered', 1, name);
      message.stop();
    },
  };
}
