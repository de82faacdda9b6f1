import type { ZodError, ZodType } from 'zod';
import { type FieldError, UsageError } from '../errors.js';

const KEY = Symbol.for('vetro.key');

/** Names one typed value of a message. `Input` differs from `Value` where the schema converts. */
export interface Key<Name extends string = string, Value = unknown, Input = Value> {
  readonly name: Name;
  readonly schema: ZodType<Value, Input>;
}

/**
 * Declares a key. Its schema checks every value that is set.
 *
 * @example
 * const TOTAL = key('total', z.number().nonnegative());
 */
export function key<const Name extends string, Value, Input>(
  name: Name,
  schema: ZodType<Value, Input>,
): Key<Name, Value, Input> {
  if (!/^[\p{L}\p{N}_.:$ -]{1,100}$/u.test(name)) {
    throw new UsageError(
      `A key's name takes 1 to 100 letters, digits, spaces and _ . : $ -; found ${JSON.stringify(name)}`,
    );
  }
  return Object.defineProperty({ name, schema }, KEY, { value: true });
}

export function isKey(value: unknown): value is Key {
  return typeof value === 'object' && value !== null && KEY in value;
}

export function fieldErrorsOf(error: ZodError): FieldError[] {
  return error.issues.map(({ path, message }) => ({
    path: path.map((part, at) => (typeof part === 'number' ? `[${part}]` : `${at ? '.' : ''}${String(part)}`)).join(''),
    message,
  }));
}

const FIELDS_IN_A_REASON = 5;

export function describeFields(fields: readonly FieldError[]): string {
  const shown = fields
    .slice(0, FIELDS_IN_A_REASON)
    .map(({ path, message }) => (path ? `${path}: ${message}` : message));
  const more = fields.length - shown.length;
  return shown.join('; ') + (more > 0 ? `; and ${more} more` : '');
}
