import { decodeValue, encodeValue } from '@vetro/core';

// State is always JSON, so that SQL can read it. What JSON cannot say exactly is its slice, as text under this name.
const RICH = '~';
const WRAPPER = `{"${RICH}":`;

export function toStored(value: unknown): string {
  const slice = encodeValue(value);
  return slice.startsWith(RICH) || slice.startsWith(WRAPPER) ? `${WRAPPER}${JSON.stringify(slice)}}` : slice;
}

function unwrap(parsed: unknown): unknown {
  const wrapped = typeof parsed === 'object' && parsed !== null && RICH in parsed && Object.keys(parsed).length === 1;
  return wrapped ? decodeValue(parsed[RICH] as string) : parsed;
}

export function fromStored(text: string): unknown {
  return unwrap(JSON.parse(text));
}

export function itemsFromStored(array: string): unknown[] {
  return (JSON.parse(array) as unknown[]).map(unwrap);
}
