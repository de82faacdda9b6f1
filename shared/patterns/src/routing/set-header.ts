import type { Executor, MessageView } from '@vetro/core';

/**
 * Sets a header for the steps that follow. `undefined` removes it.
 *
 * @example
 * setHeader('tenant', (message) => message.get(USER).tenant);
 */
export function setHeader(
  name: string,
  value: string | undefined | ((message: MessageView) => string | undefined),
): Executor<never, never> {
  return {
    name: `Set header ${name}`,
    execute: (message) => message.setHeader(name, typeof value === 'function' ? value(message) : value),
  };
}
