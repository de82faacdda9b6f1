/** What the broker said about a message, as far as it is known. */
export interface Origin {
  /** The topic or queue that it was read from. */
  readonly name?: string;
  /** The Kafka record's key. Bytes that are not text, and that no `keyFormat` decoded, are given as `base64:…`. */
  readonly key?: string;
  readonly partition?: number;
  readonly offset?: number;
  /** Milliseconds since the epoch. */
  readonly timestamp?: number;
  readonly exchange?: string;
  readonly routingKey?: string;
  /** The CloudEvents type, else the AMQP `type` property, else Spring's `__TypeId__` header. */
  readonly type?: string;
  /** The CloudEvents source. */
  readonly source?: string;
  readonly subject?: string;
}

/** An origin, with what Vetro needs to read the message again and to keep its key. */
export type StoredOrigin = { -readonly [Name in keyof Origin]?: Origin[Name] | undefined } & {
  /** The name of the source that read it. */
  reader?: string | undefined;
  contentType?: string | undefined;
  /** The key's bytes in base64, unless they are the text in `key`. */
  keyBytes?: string | undefined;
  /** The names of the formats that it was read with. */
  format?: string | undefined;
  keyFormat?: string | undefined;
  /** `tombstone` if the record had no value, and `edited` if an operator has replaced its body. */
  body?: 'tombstone' | 'edited' | undefined;
};

// This order is a stored format: add only at the end.
const FIELDS = [
  ...([
    'name',
    'key',
    'partition',
    'offset',
    'timestamp',
    'exchange',
    'routingKey',
    'type',
    'source',
    'subject',
  ] as const),
  ...(['reader', 'contentType', 'keyBytes', 'body', 'format', 'keyFormat'] as const),
];
const PUBLIC_FIELDS = 10;
const NUMBERS = new Set(['partition', 'offset', 'timestamp']);
const EMPTY_TEXT = '%';
// biome-ignore lint/suspicious/noControlCharactersInRegex: JSON would escape these
const NEEDS_ESCAPE = /[|%"\\\x00-\x1f\ud800-\udfff]/;
const ALL_THAT_NEED_ESCAPE = new RegExp(NEEDS_ESCAPE, 'g');

function escaped(text: string): string {
  if (!NEEDS_ESCAPE.test(text)) return text || EMPTY_TEXT;
  return text.replace(ALL_THAT_NEED_ESCAPE, (unit) => `%${unit.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

function unescaped(field: string): string {
  if (field === EMPTY_TEXT) return '';
  return field.replace(/%([\da-f]{4})/g, (_, code) => String.fromCharCode(Number.parseInt(code, 16)));
}

/**
 * The fields in their order, between bars. Every stage passes it on and few read it, so it is text that needs no
 * escaping in JSON, and is taken apart only on request.
 */
export function encodeOrigin(origin: StoredOrigin): string {
  let text = '';
  let bars = '';
  for (const name of FIELDS) {
    const value = origin[name];
    if (value === undefined) bars += '|';
    else {
      text += bars + (typeof value === 'string' ? escaped(value) : value);
      bars = '|';
    }
  }
  return text;
}

export function decodeOrigin(text: string | undefined, count: number = FIELDS.length): StoredOrigin {
  const origin: Record<string, string | number> = {};
  for (const [at, field] of (text ?? '').split('|', count).entries()) {
    const name = FIELDS[at] as string;
    if (field !== '') origin[name] = NUMBERS.has(name) ? Number(field) : unescaped(field);
  }
  return origin;
}

export function publicOrigin(text: string | undefined): Origin {
  return decodeOrigin(text, PUBLIC_FIELDS) as Origin;
}
