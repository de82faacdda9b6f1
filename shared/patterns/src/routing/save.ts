import type { Executor, Key, Writer } from '@vetro/core';

/**
 * Gives a key's value to a writer, which saves the whole batch's at once and each exactly once.
 *
 * @example
 * save(PAGE, visits);
 */
export function save<Name extends string, Row>(
  key: Key<Name, NoInfer<Row>, unknown>,
  writer: Writer<Row>,
): Executor<NoInfer<Name>, never> {
  return {
    name: `Save ${writer.name}`,
    needs: [key],
    pattern: { stores: true },
    execute: (message, { write }) => write(writer, message.get(key)),
  };
}
