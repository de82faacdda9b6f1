import { checkOptions, type Executor, type Key, OPTIONAL, only, type ReplyOptions } from '@vetro/core';
import { z } from 'zod';

const STATUS = 'must be from 200 to 599';

const OPTIONS = only<ReplyOptions>({
  status: z.int(STATUS).min(200, STATUS).max(599, STATUS).optional(),
  contentType: OPTIONAL.text,
  headers: z.record(z.string(), z.string('must be text'), 'must be an object').optional(),
});

/**
 * Answers the caller with a key's value, over HTTP or at a broker message's reply-to address.
 *
 * @example
 * reply(PAGE, { contentType: 'text/html', status: 200 });
 */
export function reply<Name extends string>(key: Key<Name>, options: ReplyOptions = {}): Executor<NoInfer<Name>, never> {
  const name = `Reply ${key.name}`;
  checkOptions(name, OPTIONS, options);
  return { name, needs: [key], execute: (_message, context) => context.reply(key, options) };
}
