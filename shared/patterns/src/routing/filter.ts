import { checkOptions, type Executor, holds, type Key, OPTIONAL, only } from '@vetro/core';
import type { Condition } from './condition.js';

const OPTIONS = only({ name: OPTIONAL.text });

/**
 * Lets on the messages for which the condition holds. For the others the flow ends here, with success.
 *
 * @example
 * filter(USER, (user) => user.subscribed);
 */
export function filter<Name extends string, Value>(
  key: Key<Name, Value, unknown>,
  condition: Condition<Value>,
  options: { readonly name?: string } = {},
): Executor<NoInfer<Name>, never> {
  const { name = `Filter ${key.name}` } = options;
  checkOptions(name, OPTIONS, options);
  return {
    name,
    needs: [key],
    execute(message, { telemetry }) {
      if (holds(condition(message.get(key), message), condition, `The condition of ${name}`)) return;
      telemetry.count('filtered', 1, name);
      message.stop();
    },
  };
}
