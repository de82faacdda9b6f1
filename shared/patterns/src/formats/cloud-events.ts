import { isUtf8 } from 'node:buffer';
import {
  checkOptions,
  type DecodeContext,
  type EncodeContext,
  exactJson,
  type Format,
  isJsonType,
  isThenable,
  NEEDED,
  OPTIONAL,
  only,
  Rejection,
} from '@vetro/core';
import { readJsonBody } from '@vetro/formats';
import { json } from './plain.js';

/** How `formats.cloudEvents` writes, and what its events carry. */
export interface CloudEventsOptions {
  /** `binary`, the default, writes the attributes as headers. `structured` writes one JSON document. Both are read. */
  readonly mode?: 'binary' | 'structured' | undefined;
  /** The format of an event's data. JSON unless set. */
  readonly data?: Format | undefined;
}

const OPTIONS = only<CloudEventsOptions>({
  mode: OPTIONAL.oneOf('binary', 'structured'),
  data: NEEDED.naming('name', 'a format, such as formats.json()').optional(),
});
const STRUCTURED_TYPE = 'application/cloudevents+json';
const REQUIRED_ATTRIBUTES = ['specversion', 'id', 'source', 'type'];

export function cloudEvents(options: CloudEventsOptions = {}): Format {
  checkOptions('formats.cloudEvents', OPTIONS, options);
  const { mode = 'binary', data = json() } = options;

  function decode(body: Buffer, context: DecodeContext): unknown {
    const contentType = context.headers['content-type']?.toLowerCase() ?? '';
    if (contentType.startsWith('application/cloudevents-batch'))
      throw new Rejection('unreadable', 'The body is a batch of CloudEvents. Send one event in each message');
    const { specversion, source, type } = context.event;
    const isStructured = contentType.startsWith('application/cloudevents');
    if (specversion !== undefined && !isStructured) {
      checkAttributes(context.event);
      return data.decode?.(body, context);
    }
    // A replay has kept only the event's source, type and subject, so its body must show which mode it was in.
    const isReplay = specversion === undefined && source !== undefined && type !== undefined;
    if (isReplay && !isEventFrom(source, body, context)) return data.decode?.(body, context);
    return decodeStructured(body, context, options.data);
  }

  function encode(value: unknown, context: EncodeContext): Uint8Array | string | Promise<Uint8Array | string> {
    const encoded = data.encode?.(value, context) ?? '';
    if (mode === 'binary') return encoded;
    const wrap = (ready: Uint8Array | string): string => encodeStructured(ready, context, data);
    return isThenable(encoded) ? Promise.resolve(encoded).then(wrap) : wrap(encoded);
  }

  return {
    name: 'cloudEvents',
    contentType: mode === 'binary' ? data.contentType : STRUCTURED_TYPE,
    uses: data.uses,
    writesId: mode === 'structured',
    ...(data.decode && { decode }),
    ...(data.encode && { encode }),
  };
}

function isEventFrom(source: string, body: Buffer, { limits }: DecodeContext): boolean {
  try {
    const event = Object(readJsonBody(body, limits).value);
    return event.specversion !== undefined && String(event.source).startsWith(source);
  } catch {
    return false;
  }
}

function checkAttributes(event: Readonly<Record<string, unknown>>): void {
  const missing = REQUIRED_ATTRIBUTES.filter((name) => typeof event[name] !== 'string' || event[name] === '');
  if (missing.length > 0)
    throw new Rejection('unreadable', `The message is not a CloudEvent: it has no ${missing.join(', ')}`);
  if (event.specversion !== '1.0') throw new Rejection('unreadable', "The CloudEvent's specversion is not 1.0");
}

function decodeStructured(body: Buffer, context: DecodeContext, format: Format | undefined): unknown {
  const { data = null, data_base64: base64, ...attributes } = Object(readJsonBody(body, context.limits).value);
  checkAttributes(attributes);
  for (const [name, value] of Object.entries(attributes))
    if (/^[a-z\d]+$/.test(name) && typeof value !== 'object') context.event[name] = String(value);
  const contentType = context.event.datacontenttype ?? 'application/json';
  const inner = { ...context, headers: { ...context.headers, 'content-type': contentType } };
  if (typeof base64 === 'string') return (format ?? json()).decode?.(Buffer.from(base64, 'base64'), inner);
  if (!format || data === null) return data;
  // Text inside the document has already been decoded, so the sender's character set no longer applies.
  inner.headers['content-type'] = contentType.replace(/;\s*charset=[^;]*/i, '');
  const isText = typeof data === 'string' && !isJsonType(context.event.datacontenttype ?? format.contentType ?? '');
  return format.decode?.(Buffer.from(isText ? data : exactJson(data)), inner);
}

function encodeStructured(encoded: Uint8Array | string, { event, headers }: EncodeContext, format: Format): string {
  const datacontenttype = headers['content-type'] ?? format.contentType;
  const attributes = JSON.stringify({ ...event, datacontenttype });
  const bytes = Buffer.from(encoded);
  let member = `"data_base64":"${bytes.toString('base64')}"`;
  if (isJsonType(datacontenttype ?? '') && isUtf8(bytes)) member = `"data":${bytes}`;
  else if (typeof encoded === 'string') member = `"data":${JSON.stringify(encoded)}`;
  delete event.specversion;
  headers['content-type'] = STRUCTURED_TYPE;
  return `${attributes.slice(0, -1)},${member}}`;
}
