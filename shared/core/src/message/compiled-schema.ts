import { compile, type ZodType } from 'zod';

const compiled = new WeakMap<ZodType, ZodType>();

/** The same schema, several times faster on values that fit. On one that does not, its callbacks may run twice. */
export function compiledSchema<Schema extends ZodType>(schema: Schema): Schema {
  let fast = compiled.get(schema);
  if (!fast) {
    fast = compile(schema);
    compiled.set(schema, fast);
  }
  return fast as Schema;
}
