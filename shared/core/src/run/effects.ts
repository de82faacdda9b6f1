import type { Destination, PublishOptions } from '../flow/destination.js';
import type { Reply } from '../flow/source.js';
import type { Writer } from '../flow/writer.js';
import { bodyText, type Envelope } from '../message/envelope.js';
import { isKey } from '../message/key.js';
import type { OpenMessage } from '../message/message.js';
import { publicJson, publicJsonOfSlice } from '../message/slice.js';

export const JSON_TYPE = 'application/json';

export function isJsonType(contentType: string): boolean {
  return contentType === JSON_TYPE || /[/+]json\b/.test(contentType);
}

export interface Output {
  readonly destination: Destination;
  readonly id: string;
  readonly partitionKey: string;
  /** See `bodyText`. */
  readonly body: string;
  readonly headers: PublishOptions['headers'];
}

/** What a message's executors asked for, held back until the message has passed its stage. */
export class Effects {
  readonly writes: { readonly writer: Writer; readonly row: unknown }[] = [];
  readonly outputs: Output[] = [];
  readonly emitted: Envelope[] = [];
  reply: Reply | undefined;

  absorb(inner: Effects): void {
    for (const write of inner.writes) this.writes.push(write);
    for (const output of inner.outputs) this.outputs.push(output);
    for (const envelope of inner.emitted) this.emitted.push(envelope);
    this.reply = inner.reply ?? this.reply;
  }
}

/** Encodes a value, or a key's value, for another program. A key's slice is reused as it is. */
export function encodeBody(message: OpenMessage, body: unknown, contentType: string): string {
  const isJson = isJsonType(contentType);
  const slice = isJson && isKey(body) ? message.slice(body.name) : undefined;
  if (slice !== undefined) return `t${publicJsonOfSlice(slice)}`;
  const value = isKey(body) ? message.get(body) : body;
  if (!isJson && (typeof value === 'string' || value instanceof Uint8Array)) return bodyText(value);
  return `t${publicJson(value)}`;
}
