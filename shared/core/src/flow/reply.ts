import { bodyBytes } from '../message/envelope.js';
import { isJsonType } from '../run/effects.js';
import type { Outcome } from './source.js';

/**
 * The answer in an outcome: the parsed value if it is JSON, otherwise its bytes. `undefined` if there is none.
 *
 * @example
 * const receipt = readReply(await running.send(order));
 */
export function readReply(outcome: Outcome | undefined): unknown {
  const reply = outcome && 'reply' in outcome ? outcome.reply : undefined;
  if (!reply) return undefined;
  const bytes = bodyBytes(reply.body);
  return isJsonType(reply.contentType) ? JSON.parse(bytes.toString()) : bytes;
}
