import Big from 'big.js';
import { floorDivide, isoOf, type Precision, unitsOf } from '../timestamps.js';
import { type Fields, Misfit } from '../values.js';

/** Converts between an Avro type's own value and the text that a flow sees. */
export interface LogicalType {
  /** Two logical types with the same unit give the same meaning to the same bytes. */
  readonly unit: string;
  readonly name: string;
  read(raw: never): unknown;
  /** It passes on a value that is already of the underlying type. */
  write(value: unknown): unknown;
}

const DAY_MS = 86_400_000;
const PRECISIONS: Readonly<Record<string, Precision>> = { millis: 3, micros: 6, nanos: 9 };
/** Converting bytes to digits takes more than linear time. Postgres allows a precision of 1,000 digits. */
const MOST_DECIMAL_BYTES = 1024;
const UUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i;

/** The specification says to ignore a logical type that is unknown or invalid. */
export function logicalTypeOf({
  logicalType: name,
  type,
  precision,
  scale = 0,
  size,
}: Fields): LogicalType | undefined {
  if (name === 'decimal' && (type === 'bytes' || type === 'fixed')) {
    const isValid =
      Number.isInteger(precision) &&
      Number.isInteger(scale) &&
      Number(scale) >= 0 &&
      Number(scale) <= Number(precision);
    return isValid ? decimal(Number(precision), Number(scale), type === 'fixed' ? Number(size) : undefined) : undefined;
  }
  if (name === 'uuid' && type === 'fixed' && size === 16) return FIXED_UUID;
  if (name === 'date' && type === 'int') return DATE;
  if ((name === 'time-millis' && type === 'int') || (name === 'time-micros' && type === 'long'))
    return timeOfDay(name, type === 'int' ? 3 : 6);
  const [whole, local, unit = ''] = /^(local-)?timestamp-(millis|micros|nanos)$/.exec(String(name)) ?? [];
  return whole && type === 'long' ? timestamp(whole, PRECISIONS[unit] as Precision, local !== undefined) : undefined;
}

const isInteger = (value: unknown): boolean => typeof value === 'number' || typeof value === 'bigint';

function timestamp(name: string, precision: Precision, isLocal: boolean): LogicalType {
  return {
    name,
    unit: `timestamp-${precision}`,
    read: (units: number | bigint) => isoOf(units, precision)?.slice(0, isLocal ? -1 : undefined) ?? units,
    write(value) {
      if (isInteger(value)) return value;
      if (!isLocal) return unitsOf(value, precision);
      return unitsOf(typeof value === 'string' ? `${value}Z` : value, precision, 'an ISO 8601 time with no offset');
    },
  };
}

const DATE: LogicalType = {
  name: 'date',
  unit: 'date',
  read: (days: number) => isoOf(days * DAY_MS, 3)?.slice(0, 10) ?? days,
  write(value) {
    if (isInteger(value)) return value;
    const ms = unitsOf(
      typeof value === 'string' ? `${value}T00:00:00Z` : value,
      3,
      'a Date or a day such as 2026-01-31',
    );
    return floorDivide(ms, BigInt(DAY_MS));
  },
};

function timeOfDay(name: string, precision: Precision): LogicalType {
  const unitsPerDay = DAY_MS * 10 ** (precision - 3);
  return {
    name,
    unit: name,
    read: (units: number | bigint) =>
      units >= 0 && units < unitsPerDay ? isoOf(units, precision)?.slice(11, -1) : units,
    write(value) {
      if (isInteger(value)) return value;
      return unitsOf(
        typeof value === 'string' ? `1970-01-01T${value}Z` : value,
        precision,
        'a time such as 13:45:00.250',
      );
    },
  };
}

const FIXED_UUID: LogicalType = {
  name: 'uuid',
  unit: 'uuid',
  read: (bytes: Buffer) => bytes.toString('hex').replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-'),
  write(value) {
    if (value instanceof Uint8Array) return value;
    if (typeof value === 'string' && UUID.test(value)) return Buffer.from(value.replaceAll('-', ''), 'hex');
    throw new Misfit('a UUID', value);
  },
};

/** The bytes are the digits without their point, as a big-endian integer in two's complement. */
function decimal(precision: number, scale: number, fixedSize: number | undefined): LogicalType {
  const expected = `a decimal with at most ${precision - scale} digits before the point and ${scale} after it`;
  return {
    name: `decimal(${precision}, ${scale})`,
    unit: `decimal-${scale}`,
    read(bytes: Buffer) {
      if (bytes.length > MOST_DECIMAL_BYTES) throw new Error(`a decimal has more than ${MOST_DECIMAL_BYTES} bytes`);
      const unscaled = BigInt.asIntN(8 * bytes.length, BigInt(`0x0${bytes.toString('hex')}`));
      const digits = String(unscaled < 0n ? -unscaled : unscaled).padStart(scale + 1, '0');
      return (unscaled < 0n ? '-' : '') + (scale === 0 ? digits : `${digits.slice(0, -scale)}.${digits.slice(-scale)}`);
    },
    write(value) {
      if (value instanceof Uint8Array) return value;
      const scaled = bigOf(value)?.times(`1e${scale}`);
      if (!scaled || scaled.e >= precision || !scaled.eq(scaled.round())) throw new Misfit(expected, value);
      const unscaled = BigInt(scaled.toFixed());
      let size = 1;
      while (BigInt.asIntN(8 * size, unscaled) !== unscaled) size++;
      if (size > (fixedSize ?? size)) throw new Misfit(`a decimal that fits in ${fixedSize} bytes`, value);
      size = fixedSize ?? size;
      return Buffer.from(
        BigInt.asUintN(8 * size, unscaled)
          .toString(16)
          .padStart(2 * size, '0'),
        'hex',
      );
    },
  };
}

function bigOf(value: unknown): Big | undefined {
  if (typeof value !== 'string' && !isInteger(value) && !(value instanceof Big)) return undefined;
  try {
    return new Big(String(value));
  } catch {
    return undefined;
  }
}
