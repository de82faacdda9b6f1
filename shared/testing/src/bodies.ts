import { isUtf8 } from 'node:buffer';
import { bodyBytes, isJsonType, JSON_TYPE, type Outcome } from '@vetro/core';
import type { Outgoing } from '@vetro/transport';
import type { Published, TestOutcome } from './types.js';

export function decodeBytes(bytes: Buffer, contentType = JSON_TYPE): unknown {
  try {
    if (isJsonType(contentType)) return JSON.parse(bytes.toString());
  } catch {
    // A format may put bytes of its own before the JSON.
  }
  return isUtf8(bytes) ? bytes.toString() : bytes;
}

export function toPublished({ id, correlationId, key, headers = {}, body }: Outgoing): Published {
  return { id: id ?? correlationId, partitionKey: key, headers, body: decodeBytes(body, headers['content-type']) };
}

export function withAnswer(outcome: Outcome): TestOutcome {
  const reply = 'reply' in outcome ? outcome.reply : undefined;
  return reply ? { ...outcome, answer: decodeBytes(bodyBytes(reply.body), reply.contentType) } : outcome;
}
