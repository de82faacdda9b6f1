import { isUtf8 } from 'node:buffer';
import { bodyBytes, isJsonType, JSON_TYPE, type Outcome } from '@vetro/core';
import type { Outgoing } from '@vetro/transport';
import type { Published, TestOutcome } from './types.js';

function decode(bytes: Buffer, contentType = JSON_TYPE): unknown {
  if (isJsonType(contentType)) return JSON.parse(bytes.toString());
  return isUtf8(bytes) ? bytes.toString() : bytes;
}

export function toPublished({ id, correlationId, key, headers = {}, body }: Outgoing): Published {
  return { id: id ?? correlationId, partitionKey: key, headers, body: decode(body, headers['content-type']) };
}

export function withAnswer(outcome: Outcome): TestOutcome {
  const reply = 'reply' in outcome ? outcome.reply : undefined;
  return reply ? { ...outcome, answer: decode(bodyBytes(reply.body), reply.contentType) } : outcome;
}
