import { z } from 'zod';

const Fields = z.array(z.object({ path: z.string(), message: z.string() })).optional();

/** The gateway's own documents. */
export const GATEWAY_SCHEMAS = {
  Problem: z.looseObject({
    title: z.string(),
    status: z.int(),
    code: z.string(),
    detail: z.string(),
    id: z.string().optional(),
    stage: z.string().optional(),
    fields: Fields,
  }),
  Receipt: z.object({ id: z.string(), status: z.enum(['ACCEPTED', 'DONE']) }),
  Failure: z.object({
    id: z.string(),
    status: z.enum(['REJECTED', 'FAILED']),
    code: z.string(),
    reason: z.string(),
    fields: Fields,
  }),
};

export const refTo = (name: string): { $ref: string } => ({ $ref: `#/components/schemas/${name}` });

/** A zod schema as the component of this name. */
export function componentOf(name: string, schema: z.ZodType, io: 'input' | 'output'): object {
  const { $schema: _, ...component } = z.toJSONSchema(schema, {
    io,
    unrepresentable: 'any',
    override({ zodSchema, jsonSchema }) {
      const { type } = zodSchema._zod.def;
      if (type === 'date') Object.assign(jsonSchema, { type: 'string', format: 'date-time' });
      if (type === 'bigint') Object.assign(jsonSchema, { type: 'string', pattern: '^-?\\d+$' });
    },
  });
  // A recursive schema points at its own root, which is now somewhere inside the document.
  return JSON.parse(JSON.stringify(component), (field, value) =>
    field === '$ref' && typeof value === 'string' && value.startsWith('#') ? refTo(name).$ref + value.slice(1) : value,
  );
}
