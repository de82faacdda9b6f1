import { expect, it } from 'vitest';
import { z } from 'zod';
import { exampleOf } from './example.js';

it('makes a value that an ordinary schema accepts', () => {
  const schema = z.object({
    email: z.email(),
    at: z.iso.datetime(),
    size: z.enum(['S', 'M']),
    code: z.string().length(6),
    lines: z.array(z.object({ quantity: z.int().gt(4), gift: z.boolean() })).min(2),
    pair: z.tuple([z.number().max(0), z.string().nullable()]),
    note: z.string().optional(),
  });
  expect(schema.safeParse(exampleOf(schema)).error).toBeUndefined();
  expect(exampleOf(schema)).not.toHaveProperty('note');
});

it("prefers the schema's own example, also where it transforms", () => {
  const schema = z.object({ id: z.int().transform(String) }).meta({ examples: [{ id: 7 }] });
  expect(exampleOf(schema)).toEqual({ id: 7 });
});
