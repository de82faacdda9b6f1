import { toJSONSchema, type ZodType } from 'zod';

/** How the values that JSON lacks are written in public. */
const ON_THE_WIRE: Readonly<Record<string, object>> = {
  date: { type: 'string', format: 'date-time' },
  bigint: { type: 'string', pattern: '^-?\\d+$' },
};

interface Embedding {
  /** Where the schema will stand in its document, which its references to itself must start from. */
  readonly at: string;
  readonly io: 'input' | 'output';
  readonly target: 'draft-7' | 'draft-2020-12';
}

/** The JSON Schema of a value's public JSON, as a part of an OpenAPI or AsyncAPI document. */
export function publicJsonSchema(schema: ZodType, { at, io, target }: Embedding): object {
  const { $schema: _, ...converted } = toJSONSchema(schema, {
    target,
    io,
    unrepresentable: 'any',
    override: ({ zodSchema, jsonSchema }) => void Object.assign(jsonSchema, ON_THE_WIRE[zodSchema._zod.def.type]),
  });
  return JSON.parse(JSON.stringify(converted), (name, value) =>
    name === '$ref' && typeof value === 'string' && value.startsWith('#') ? at + value.slice(1) : value,
  );
}
