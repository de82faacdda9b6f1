import { exactJson, type Format, JSON_TYPE, Rejection } from '@vetro/core';
import { decoderFor, readJsonBody } from '@vetro/formats';

export function json(): Format {
  return {
    name: 'json',
    contentType: JSON_TYPE,
    decode: (body, { limits }) => readJsonBody(body, limits).value,
    encode: exactJson,
  };
}

export function text(): Format {
  return {
    name: 'text',
    contentType: 'text/plain; charset=utf-8',
    decode(body, { headers, isKey }) {
      // The content type describes a record's value, and says nothing about its key.
      const contentType = isKey ? undefined : headers['content-type'];
      const charset = /charset="?([\w-]{1,40})/i.exec(contentType ?? '')?.[1] ?? 'utf-8';
      try {
        return decoderFor(charset)(body, true);
      } catch (cause) {
        throw new Rejection('unreadable', `The ${isKey ? 'key' : 'body'} is not text in ${charset}`, { cause });
      }
    },
    encode(value) {
      if (['string', 'number', 'bigint', 'boolean'].includes(typeof value)) return String(value);
      throw new TypeError(`formats.text() writes text, a number or a boolean; found ${typeNameOf(value)}`);
    },
  };
}

export function bytes(): Format {
  return {
    name: 'bytes',
    contentType: 'application/octet-stream',
    // A copy, because the body may be a view that keeps a whole batch of records in memory.
    decode: (body) => Buffer.from(body),
    encode(value) {
      if (typeof value === 'string' || value instanceof Uint8Array) return value;
      throw new TypeError(`formats.bytes() writes a Buffer, a Uint8Array or text; found ${typeNameOf(value)}`);
    },
  };
}

function typeNameOf(value: unknown): string {
  return value === null ? 'null' : typeof value;
}
