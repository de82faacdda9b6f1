import { type Key, reasonOf, UsageError } from '@vetro/core';
import { nearest } from '../nearest.js';

export function readerOf(path: string): (input: unknown) => string | number | undefined {
  const names = path.split('.');
  const field = (value: unknown, name: string): unknown =>
    typeof value === 'object' && value !== null && Object.hasOwn(value, name) ? Reflect.get(value, name) : undefined;
  return (input) => names.reduce(field, input) as string | number | undefined;
}

/** Why a path leads nowhere in a schema of objects. A mistyped id field would make every repeat a new message. */
export function pathProblem(path: string, { name, schema }: Key): string | undefined {
  let current: unknown = schema;
  for (const part of path.split('.')) {
    const { shape, catchall } = (current as { def: { shape?: Record<string, unknown>; catchall?: unknown } }).def;
    if (!shape || (catchall && !Object.hasOwn(shape, part))) return undefined;
    if (!Object.hasOwn(shape, part))
      return `The key '${name}' has no field '${part}'.${nearest(part, Object.keys(shape))}`;
    current = shape[part];
  }
  return undefined;
}

export function patternOf(source: string): RegExp {
  try {
    return new RegExp(source);
  } catch (error) {
    throw new UsageError(`'pattern' cannot be read. ${reasonOf(error)}`);
  }
}
