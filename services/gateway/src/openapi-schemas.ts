import { publicJsonSchema } from '@vetro/core';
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
  return publicJsonSchema(schema, { at: refTo(name).$ref, io, target: 'draft-2020-12' });
}
