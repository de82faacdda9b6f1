import { z } from 'zod';
import type { Dependency } from '../dependency.js';
import type { Outcome } from '../flow/source.js';

/**
 * Turns a record's bytes into a value, and a value into bytes. Either direction may be async, and a format that is
 * used in only one may leave the other out. Throw an `Outage` while a server that it needs is down.
 */
export interface Format {
  readonly name: string;
  /** The content type of what `encode` gives. */
  readonly contentType?: string | undefined;
  /** Set it if `encode` puts `context.event.id` into the bytes. That id is then final, also for a message's second output. */
  readonly writesId?: boolean | undefined;
  readonly uses?: readonly Dependency[] | undefined;
  /** Any error but an `Outage` rejects that one message, as `unreadable` unless it is a `Rejection`. */
  decode?(bytes: Buffer, context: DecodeContext): unknown;
  /** Text is sent as UTF-8. An error fails the message's attempt. */
  encode?(value: unknown, context: EncodeContext): Uint8Array | string | Promise<Uint8Array | string>;
  /** The answer to a sender who gave a reply-to address, for a framework that expects a shape of its own. */
  reply?(outcome: Outcome, answer: FormattedReply, source: Pick<FormatContext, 'kind'>): FormattedReply;
}

/** An answer at a reply-to address. */
export interface FormattedReply {
  readonly body: Buffer;
  readonly headers: Readonly<Record<string, string>>;
}

/** What both directions of a format are told. */
export interface FormatContext {
  /** The topic, queue or exchange. */
  readonly name: string;
  /** Which of those it is. A destination that names no topic or exchange is a `queue` on every broker. */
  readonly kind: 'topic' | 'queue' | 'exchange';
  /** True for a record's key, and false for its value. */
  readonly isKey: boolean;
  use<Value>(dependency: Dependency<Value>): Value;
}

/** What `decode` is given. */
export interface DecodeContext extends FormatContext {
  /** Names are in lower case. `content-type` is among them if the sender gave one. */
  readonly headers: Readonly<Record<string, string>>;
  /** The worker checks the decoded value against these too. A format whose values can be far larger than their bytes should stop early. */
  readonly limits: { readonly maxBytes: number; readonly maxDepth: number };
  /** CloudEvents attributes from the headers. Set `id`, `source`, `type` or `subject` if the bytes tell them. */
  readonly event: Record<string, string | undefined>;
}

/** What `encode` is given. */
export interface EncodeContext extends FormatContext {
  /** The headers that will be sent, which the format may change. */
  readonly headers: Record<string, string>;
  /** The CloudEvents attributes that will be sent as headers. Delete `specversion` to send none of them. */
  readonly event: Record<string, string>;
}

/** The rule for an option that takes a format, which must have the method. */
export function formatRule(method: 'decode' | 'encode'): z.ZodType {
  const words = `must be a format that can ${method}, such as formats.json()`;
  return z.custom((value) => typeof Object(value)[method] === 'function', words).optional();
}
