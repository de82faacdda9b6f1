import type { ZodType } from 'zod';
import { checkOptions, OPTIONAL, only } from '../option-rules.js';
import { checkName } from './names.js';

/** A public queue that a flow publishes to, one plain document a message. */
export interface Destination<Body = unknown> {
  readonly name: string;
  /** Describes the body, for the types and the AsyncAPI document. */
  readonly schema?: ZodType<Body, unknown>;
  /** The whole queue name, in place of `<flow>.<name>`. The deployment's prefix still goes before it. */
  readonly queue?: string;
  /** `application/json` unless set. Under a type that is not JSON, text and bytes are sent as they are. */
  readonly contentType?: string;
}

const OPTIONS = only<Omit<Destination, 'name'>>({
  schema: OPTIONAL.schema,
  queue: OPTIONAL.textOrEmpty,
  contentType: OPTIONAL.text,
});

/**
 * Declares the queue `<flow>.<name>`. An executor lists it in `publishes` and sends to it with `publish`.
 *
 * @example
 * const RECEIPTS = destination('receipts', { schema: z.object({ total: z.string() }) });
 */
export function destination<Body = unknown>(
  name: string,
  options: Omit<Destination<Body>, 'name'> = {},
): Destination<Body> {
  checkName('A destination', name);
  checkOptions(`Destination '${name}'`, OPTIONS, options);
  if (options.queue !== undefined) checkName('A queue', options.queue);
  return { name, ...options };
}

/** What goes with one output. */
export interface PublishOptions {
  /** The message's own id unless set. Give each of several outputs to one queue an id of its own. */
  readonly id?: string;
  /** The message's partition key unless set. */
  readonly partitionKey?: string;
  readonly headers?: Readonly<Record<string, string>>;
}

/** The answer to a caller who waits over HTTP or at a reply-to address. */
export interface ReplyOptions {
  readonly status?: number;
  readonly contentType?: string;
  readonly headers?: Readonly<Record<string, string>>;
}
