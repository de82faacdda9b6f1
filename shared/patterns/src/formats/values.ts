import { isUtf8 } from 'node:buffer';

export type Fields = Record<string, unknown>;

/** A value does not fit the schema that it is written with. Each enclosing field adds itself to the path. */
export class Misfit extends Error {
  private path = '';

  constructor(expected: string, found: unknown) {
    super(`must be ${expected}; found ${kindOf(found)}`);
  }

  /** Takes any error, so that a `catch` can pass on whatever it got. */
  static inside(step: string | number, error: unknown): unknown {
    if (error instanceof Misfit) error.path = (typeof step === 'number' ? `[${step}]` : `.${step}`) + error.path;
    return error;
  }

  describe(): string {
    return `${this.path.replace(/^\./, '') || 'the value'} ${this.message}`;
  }
}

/** Never the value itself, which may be private. */
function kindOf(value: unknown): string {
  if (value === undefined) return 'nothing';
  if (value === null) return 'null';
  if (typeof value === 'string') return 'text';
  if (typeof value !== 'object') return `a ${typeof value}`;
  if (value instanceof Uint8Array) return 'bytes';
  if (value instanceof Date) return 'a Date';
  return Array.isArray(value) ? 'an array' : 'an object';
}

export function isFields(value: unknown): value is Fields {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) return false;
  return !(value instanceof Uint8Array || value instanceof Date);
}

/** A field such as `constructor` is missing unless the value has its own. */
export function fieldOf(fields: Fields, name: string): unknown {
  return name in Object.prototype && !Object.hasOwn(fields, name) ? undefined : fields[name];
}

export function entriesOf(fields: Fields): [string, unknown][] {
  return fields instanceof Map ? [...fields].map(([name, value]) => [String(name), value]) : Object.entries(fields);
}

/** Assigning to `__proto__` would replace the object's prototype. */
export function setField(fields: Fields, name: string, value: unknown): void {
  if (name !== '__proto__') fields[name] = value;
  else Object.defineProperty(fields, name, { value, enumerable: true, writable: true, configurable: true });
}

export function mapItems<Result>(value: unknown, convert: (item: unknown) => Result): Result[] {
  if (!Array.isArray(value)) throw new Misfit('an array', value);
  return Array.from(value, (item, index) => {
    try {
      return convert(item);
    } catch (error) {
      throw Misfit.inside(index, error);
    }
  });
}

/** A number if that is exact, as in JSON. */
export function plainInteger(integer: bigint): number | bigint {
  const nearest = Number(integer);
  return Number.isSafeInteger(nearest) ? nearest : integer;
}

/** Takes a safe number, a bigint or digits as text. An unsafe number is refused, as it may already have been rounded. */
export function integerOf(value: unknown, bits: 32 | 64, isSigned = true): bigint {
  const isInteger =
    typeof value === 'bigint' ||
    Number.isSafeInteger(value) ||
    (typeof value === 'string' && /^-?\d{1,20}$/.test(value));
  const integer = isInteger ? BigInt(value as bigint) : undefined;
  if (integer !== undefined && (isSigned ? BigInt.asIntN : BigInt.asUintN)(bits, integer) === integer) return integer;
  const hint = bits === 64 ? ', as a bigint or text if it is beyond 2^53' : '';
  throw new Misfit(`${isSigned ? 'a' : 'an unsigned'} ${bits}-bit integer${hint}`, value);
}

export function bufferOf(value: unknown): Buffer {
  if (value instanceof Uint8Array) return Buffer.from(value.buffer, value.byteOffset, value.byteLength);
  throw new Misfit('a Buffer or a Uint8Array', value);
}

/** Replacing invalid bytes, as Node does, could turn two different ids into one. */
export function strictText(bytes: Buffer, start: number, end: number): string {
  const text = bytes.toString('utf8', start, end);
  if (text.includes('\uFFFD') && !isUtf8(bytes.subarray(start, end))) throw new Error('a string is not valid UTF-8');
  return text;
}
