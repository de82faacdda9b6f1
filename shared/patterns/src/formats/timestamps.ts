import { Misfit } from './values.js';

/** The first and last milliseconds whose years have four digits. */
const EARLIEST_MS = -62_167_219_200_000;
const LATEST_MS = 253_402_300_799_999;
const ISO = /^(\d{4}-\d\d-\d\d)T(\d\d:\d\d:\d\d)(?:\.(\d{1,9}))?(Z|[+-]\d\d:\d\d)$/;

/** How many digits of a second a unit has. */
export type Precision = 3 | 6 | 9;

export function floorDivide(dividend: bigint, divisor: bigint): bigint {
  return dividend / divisor - (dividend % divisor < 0n ? 1n : 0n);
}

/** ISO 8601 text in UTC, because a `Date` would drop all digits after the milliseconds. Undefined outside the years 0 to 9999. */
export function isoOf(units: number | bigint, precision: Precision): string | undefined {
  if (precision === 3)
    return units >= EARLIEST_MS && units <= LATEST_MS ? new Date(Number(units)).toISOString() : undefined;
  const unitsPerMs = precision === 6 ? 1000n : 1_000_000n;
  const ms = floorDivide(BigInt(units), unitsPerMs);
  const rest = String(BigInt(units) - ms * unitsPerMs).padStart(precision - 3, '0');
  return isoOf(ms, 3)?.replace('Z', `${rest}Z`);
}

/** The units since the epoch of a `Date` or of ISO 8601 text with an offset. Digits beyond the precision are dropped. */
export function unitsOf(
  time: unknown,
  precision: Precision,
  expected = 'a Date or an ISO 8601 time with an offset',
): bigint {
  const text = time instanceof Date && !Number.isNaN(time.getTime()) ? time.toISOString() : time;
  const [, day, clock, fraction = '', offset] = (typeof text === 'string' && ISO.exec(text)) || [];
  const ms = Date.parse(`${day}T${clock}${offset}`);
  // `Date.parse` takes 30 February for a day in March.
  if (!day || Number.isNaN(ms) || new Date(day).getUTCDate() !== Number(day.slice(-2)))
    throw new Misfit(expected, time);
  return BigInt(ms) * 10n ** BigInt(precision - 3) + BigInt(fraction.padEnd(precision, '0').slice(0, precision));
}
