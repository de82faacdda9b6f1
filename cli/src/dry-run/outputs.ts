import { bodyBytes, isJsonType, JSON_TYPE, type Output, publicJson } from '@vetro/core';
import { parseJson } from '@vetro/formats';
import { destinationPlace, isText } from '@vetro/runtime';
import type { Published } from './trace.js';

const textOf = (bytes: Buffer): string => (isText(bytes) ? bytes.toString() : `base64:${bytes.toString('base64')}`);

/** An integer that a number cannot hold is shown as text, with all its digits. */
export function documentOf(body: string, contentType = JSON_TYPE): unknown {
  const bytes = bodyBytes(body);
  try {
    return isJsonType(contentType)
      ? JSON.parse(publicJson(parseJson(bytes.toString(), Number.POSITIVE_INFINITY, 'body')))
      : textOf(bytes);
  } catch {
    // A registry's wire format puts bytes before the JSON.
    return textOf(bytes);
  }
}

export function publishedOf(output: Output, prefix: string, flow: string): Published {
  const { destination, body, contentType = destination.contentType, details = {} } = output;
  const { key, routingKey, type, event, isTombstone } = details;
  const isForeign = destination.topic !== undefined || destination.exchange !== undefined;
  return {
    queue: destinationPlace(destination, prefix, flow),
    body: isTombstone ? null : documentOf(body, contentType),
    ...(destination.topic !== undefined && {
      key: key === undefined ? output.partitionKey : key && textOf(bodyBytes(key)),
    }),
    ...(routingKey !== undefined && { routingKey }),
    ...(isForeign && event && { type: type ?? event.type }),
    ...(isTombstone && { tombstone: true }),
  };
}
