import { type Executor, type Key, type ReplyOptions, UsageError } from '@vetro/core';

/**
 * Answers the caller with a key's value, over HTTP or at a broker message's reply-to address.
 *
 * @example
 * reply(PAGE, { contentType: 'text/html', status: 200 });
 */
export function reply<Name extends string>(key: Key<Name>, options: ReplyOptions = {}): Executor<NoInfer<Name>, never> {
  const name = `Reply ${key.name}`;
  const { status = 200 } = options;
  if (!(Number.isInteger(status) && status >= 200 && status <= 599))
    throw new UsageError(`${name}: status must be from 200 to 599; found ${status}`);
  return { name, needs: [key], execute: (_message, context) => context.reply(key, options) };
}
