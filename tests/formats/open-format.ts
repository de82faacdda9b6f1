import {
  type Clock,
  type DecodeContext,
  Dependencies,
  type Format,
  type Swap,
  silentLog,
  systemClock,
} from '@vetro/core';
import { onTestFinished } from 'vitest';

interface Opening {
  readonly name?: string;
  readonly kind?: DecodeContext['kind'];
  readonly isKey?: boolean;
  readonly env?: Record<string, string>;
  readonly clock?: Clock;
  readonly swaps?: Swap[];
}

export const LIMITS = { maxBytes: 1024 * 1024, maxDepth: 64 };

/** Starts a format's dependencies as a worker does, and calls it with no flow around it. */
export async function openFormat(format: Format, opening: Opening = {}) {
  const { name = 'orders', kind = 'topic', isKey = false, env = {}, clock = systemClock, swaps } = opening;
  const dependencies = new Dependencies({ env, clock, log: silentLog }, swaps);
  onTestFinished(() => dependencies.stop());
  await dependencies.start(format.uses ?? []);
  const common = { name, kind, isKey, use: dependencies.use };
  const decodeNow = (body: Uint8Array | string, context = {}) =>
    format.decode?.(Buffer.from(body), { ...common, headers: {}, event: {}, limits: LIMITS, ...context });
  const encodeNow = (value: unknown, context = {}) =>
    format.encode?.(value, { ...common, headers: {}, event: {}, ...context });
  return {
    use: dependencies.use,
    decodeNow,
    encodeNow,
    decode: async (body: Uint8Array | string, context = {}) => decodeNow(body, context),
    encode: async (value: unknown, context = {}) => Buffer.from((await encodeNow(value, context)) ?? ''),
  };
}

/** A body in Confluent's wire format. */
export function framed(id: number, payload: Iterable<number>): Buffer {
  const body = Buffer.from([0, 0, 0, 0, 0, ...payload]);
  body.writeInt32BE(id, 1);
  return body;
}
