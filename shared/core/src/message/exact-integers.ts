import { type core, type ZodSafeParseResult, type ZodType, z } from 'zod';
import { boundedSchema } from './bounded-schema.js';
import { partsOf, withParts } from './schema-parts.js';

const LOSES_DIGITS =
  'the integer is too large for a JavaScript number. Read this field with z.bigint() or z.coerce.string()';
/** A schema whose getter makes a new schema on each call never ends. */
const MOST_PARTS = 10_000;

const exactCopies = new WeakMap<ZodType, ZodType>();
const firstChoices = new WeakMap<ZodType, ZodType>();

/**
 * `safeParse` for a decoded message, in which a safe integer is a number and any other integer is a bigint.
 * `z.bigint()` takes both, and digits as text. `z.number()` and `z.coerce.number()` take a large integer only if it keeps its digits.
 * `prepare` gives the form of the schema that is run.
 */
export function parseExactly<Value>(
  schema: ZodType<Value>,
  value: unknown,
  prepare: (schema: ZodType) => ZodType = boundedSchema,
): ZodSafeParseResult<Value> {
  let parsed = prepare(firstChoiceFor(schema)).safeParse(value);
  if (!parsed.success && holdsBigint(value)) parsed = boundedSchema(exactCopyOf(schema)).safeParse(value, { error });
  return parsed as ZodSafeParseResult<Value>;
}

/** Most schemas treat integers correctly or fail, so they run unchanged and at full speed. */
function firstChoiceFor(schema: ZodType): ZodType {
  let choice = firstChoices.get(schema);
  if (!choice) {
    choice = needsExactCopy(schema) ? exactCopyOf(schema) : schema;
    firstChoices.set(schema, choice);
  }
  return choice;
}

function needsExactCopy(root: ZodType): boolean {
  const schemas = new Set([root]);
  for (const schema of schemas) {
    if (schemas.size > MOST_PARTS || schema._zod.def.type === (coerces(schema) ? 'number' : 'bigint')) return true;
    for (const part of partsOf(schema)) schemas.add(part);
  }
  return false;
}

function coerces(schema: ZodType): boolean {
  return Reflect.get(schema._zod.def, 'coerce') === true;
}

function exactCopyOf(schema: ZodType): ZodType {
  let copy = exactCopies.get(schema);
  if (!copy) {
    copy = rebuild(schema);
    exactCopies.set(schema, copy);
  }
  return copy;
}

function rebuild(schema: ZodType): ZodType {
  const { type } = schema._zod.def;
  if (type === 'number') return z.preprocess(coerces(schema) ? refuseRounding : toNumberIfExact, schema);
  if (type === 'bigint') return z.preprocess(toBigintIfSafe, schema);
  const takesNumbers =
    type === 'union' && partsOf(schema).some((option) => ['number', 'string'].includes(option._zod.def.type));
  return withParts(schema, (part, role) =>
    role === 'keyType' || (takesNumbers && part._zod.def.type === 'bigint') ? part : exactCopyOf(part),
  );
}

function toBigintIfSafe(value: unknown): unknown {
  // An output with no format writes a bigint as text.
  const isInteger = Number.isSafeInteger(value) || (typeof value === 'string' && /^-?\d{1,1000}$/.test(value));
  return isInteger ? BigInt(value as number | string) : value;
}

/** True if the nearest double is written with the same digits, as 1e20 is. No two such integers share a double. */
function keepsDigits(integer: bigint): boolean {
  const nearest = Number(integer);
  if (!Number.isFinite(nearest)) return false;
  const [mantissa = '', exponent] = nearest.toExponential().split('e');
  const length = Number(exponent) + (nearest < 0 ? 2 : 1);
  return mantissa.replace('.', '').padEnd(length, '0') === String(integer);
}

function toNumberIfExact(value: unknown): unknown {
  return typeof value === 'bigint' && keepsDigits(value) ? Number(value) : value;
}

function refuseRounding(value: unknown, context: core.$RefinementCtx): unknown {
  const integer = typeof value === 'string' && /^-?\d{16,400}$/.test(value) ? BigInt(value) : value;
  if (typeof integer === 'bigint' && !keepsDigits(integer)) context.addIssue({ code: 'custom', message: LOSES_DIGITS });
  return value;
}

export function holdsBigint(value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return typeof value === 'bigint';
  return !ArrayBuffer.isView(value) && Object.values(value).some(holdsBigint);
}

/** Zod would say "received bigint", which means nothing to someone who sent a number. */
function error(issue: core.$ZodRawIssue): string | undefined {
  const isAtFault =
    issue.code === 'invalid_union'
      ? issue.errors.flat().some(({ message }) => message === LOSES_DIGITS)
      : issue.code === 'invalid_type' &&
        typeof issue.input === 'bigint' &&
        ['number', 'string'].includes(issue.expected) &&
        !Number.isSafeInteger(Number(issue.input));
  return isAtFault ? LOSES_DIGITS : undefined;
}
