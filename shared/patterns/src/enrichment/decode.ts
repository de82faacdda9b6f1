import { describeFields, fieldErrorsOf, isJsonType } from '@vetro/core';
import type { ZodType } from 'zod';

/** How bytes from outside become a value. */
export type BodyFormat = 'json' | 'text' | 'bytes';

export function formatOfType(contentType: string | undefined): BodyFormat {
  if (!contentType || isJsonType(contentType)) return 'json';
  return /^text\/|[/+]xml\b/i.test(contentType) ? 'text' : 'bytes';
}

/** `what` starts the error's sentence. The bytes are never quoted, as they may hold secrets. */
export function decodeBody(what: string, bytes: Buffer, contentType?: string, format?: BodyFormat): unknown {
  const as = format ?? formatOfType(contentType);
  if (as === 'bytes') return bytes;
  const charset = /charset="?([\w-]+)/i.exec(contentType ?? '')?.[1] ?? 'utf-8';
  try {
    const text = new TextDecoder(charset, { fatal: true }).decode(bytes);
    return as === 'text' ? text : text === '' ? null : JSON.parse(text);
  } catch (error) {
    throw new Error(`${what} is not ${error instanceof SyntaxError ? 'JSON' : `text in ${charset}`}`);
  }
}

export function checked<Value>(what: string, value: unknown, schema: ZodType<Value> | undefined): Value {
  if (!schema) return value as Value;
  const parsed = schema.safeParse(value);
  if (parsed.success) return parsed.data;
  throw new Error(`${what} does not fit its schema: ${describeFields(fieldErrorsOf(parsed.error))}`);
}
