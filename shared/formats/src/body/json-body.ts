import { isUtf8 } from 'node:buffer';
import { Rejection } from '@vetro/core';
import { decoderFor, markedEncoding } from '../encoding.js';
import { isTooDeep } from './depth.js';
import { mayHoldLargeInteger, withLargeIntegers } from './large-integers.js';

/** Bounds on one message or record. */
export interface Limits {
  readonly maxBytes: number;
  readonly maxDepth: number;
}

export interface JsonBody {
  readonly value: unknown;
  /** The body as a string, when its bytes are exactly that string's UTF-8. */
  readonly text: string | undefined;
}

/** Reads a message from a queue or HTTP. Throws a `Rejection`: `unreadable` or `too_large`. */
export function readJsonBody(body: Buffer | null, limits: Limits): JsonBody {
  if (body === null) throw new Rejection('unreadable', 'The message has no body (a tombstone)');
  if (body.length > limits.maxBytes) {
    throw new Rejection('too_large', `The body has ${body.length} bytes, and the limit is ${limits.maxBytes}`);
  }
  const marked = markedEncoding(body);
  if (marked) {
    let text: string;
    try {
      text = decoderFor(marked.name)(body.subarray(marked.markBytes), true);
    } catch (cause) {
      throw new Rejection('unreadable', `The body is not valid ${marked.name.toUpperCase()}`, { cause });
    }
    return { value: parseJson(text, limits.maxDepth, 'body'), text: undefined };
  }
  const text = body.toString();
  // Invalid bytes decode to U+FFFD, so only a body that has one needs the full check.
  if (text.includes('\uFFFD') && !isUtf8(body)) {
    const isGzip = body[0] === 0x1f && body[1] === 0x8b;
    const reason = isGzip ? 'is compressed, but has no content encoding "gzip"' : 'is not valid UTF-8';
    throw new Rejection('unreadable', `The body ${reason}`);
  }
  return { value: parseJson(text, limits.maxDepth, 'body'), text };
}

/** An integer beyond 2^53 becomes a bigint, so that it keeps all its digits. */
export function parseJson(text: string, maxDepth: number, subject: 'body' | 'record' | 'schema'): unknown {
  if (isTooDeep(text, maxDepth)) {
    throw new Rejection('too_large', `The ${subject} is nested more than ${maxDepth} levels deep`);
  }
  try {
    const value: unknown = JSON.parse(text);
    return mayHoldLargeInteger(text) ? withLargeIntegers(value, text) : value;
  } catch (cause) {
    if (cause instanceof RangeError)
      throw new Rejection('too_large', `The ${subject} is too large to read: ${cause.message}`);
    if (text.trim() === '') throw new Rejection('unreadable', `The ${subject} is empty`);
    throw new Rejection('unreadable', `The ${subject} is not valid JSON: ${syntaxProblem(cause)}`);
  }
}

/** The parser's complaint, without its quotation of the text or characters that logs and Postgres cannot hold. */
function syntaxProblem(error: unknown): string {
  return (error as Error).message
    .replace(/, (\.\.\.)?".*is not valid JSON$/s, '')
    .replace(/ \(line \d+ column \d+\)$/, '')
    .replace(/ in JSON at/, ' at')
    .slice(0, 120)
    .replace(/[\p{Cc}\p{Cs}]/gu, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`);
}
