import { formats, schemaRegistry, swap } from 'vetro';
import { memoryRegistry } from 'vetro/testing';
import { expect, it } from 'vitest';
import { framed, openFormat } from './open-format.js';

const registry = schemaRegistry('main');
const ORDER = { type: 'object', properties: { id: { type: 'integer', 'connect.index': 0 } }, required: ['id'] };

async function open(writer: object, options = {}) {
  const client = memoryRegistry();
  await client.register('orders-value', { schemaType: 'JSON', schema: JSON.stringify(writer), references: [] });
  return openFormat(formats.jsonSchema({ registry, ...options }), { swaps: [swap(registry, client)] });
}
const body = (text: string): Buffer => framed(1, Buffer.from(text));

it.each([
  'http://json-schema.org/draft-04/schema#',
  'http://json-schema.org/draft-07/schema#',
  'https://json-schema.org/draft/2019-09/schema',
  'https://json-schema.org/draft/2020-12/schema',
])('checks both directions, and keeps all digits, under %s', async ($schema) => {
  const { encode, decode } = await open({ $schema, ...ORDER });
  expect(await encode({ id: 9007199254740993n })).toEqual(body('{"id":9007199254740993}'));
  expect(await decode(body('{"id":9007199254740993}'))).toEqual({ id: 9007199254740993n });
  await expect(encode({ id: 'a' })).rejects.toThrow("schema 1 of 'orders-value': id: must be integer");
  await expect(decode(body('{"id":"a"}'))).rejects.toMatchObject({ code: 'invalid', fields: [{ path: 'id' }] });
});

it("fills in the defaults of the format's own schema", async () => {
  const { decode } = await open(ORDER, { schema: { ...ORDER, properties: { tags: { default: [] } } } });
  expect(await decode(body('{"id":1}'))).toEqual({ id: 1, tags: [] });
  expect(await decode(body('{"id":9007199254740993}'))).toEqual({ id: 9007199254740993n, tags: [] });
});

it('checks nothing but the limits without validate', async () => {
  const { decode } = await open(ORDER, { validate: false });
  expect(await decode(body('{}'))).toEqual({});
  await expect(decode(body('['.repeat(100)))).rejects.toMatchObject({ code: 'too_large' });
});
