import { exactJson, parseExactly } from '@vetro/core';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { parseJson } from './json-body.js';

const parse = (text: string): unknown => parseJson(text, 64, 'body');
const ID = '9007199254740993';

describe('parseJson', () => {
  it.each([
    ['9007199254740991', 9007199254740991],
    ['9007199254740992', 9007199254740992n],
    ['-9223372036854775808', -(2n ** 63n)],
    ['18446744073709551615', 2n ** 64n - 1n],
    [`${ID}.0`, BigInt(ID)],
    ['9.007199254740993E15', BigInt(ID)],
    ['9.007199254740992E15', 2 ** 53],
    ['1.7976931348623157e308', Number.MAX_VALUE],
    ['0.30000000000000004', 0.1 + 0.2],
    [`"${ID}"`, ID],
    [`"a\\\\\\": ${ID}"`, `a\\": ${ID}`],
  ])('reads %s wherever it stands', (text, value) => {
    for (let spaces = 0; spaces < 34; spaces++) {
      expect(parse(' '.repeat(spaces) + text)).toBe(value);
      expect(parse(`{"1234567.89":${' '.repeat(spaces)}[1.5,${text}]}`)).toEqual({ '1234567.89': [1.5, value] });
    }
  });

  it('reads back whatever exactJson writes', () => {
    const large = fc.bigInt(-(2n ** 70n), 2n ** 70n).filter((integer) => !Number.isSafeInteger(Number(integer)));
    const leaf = fc.oneof(large, fc.maxSafeInteger(), fc.string(), large.map(String), fc.constant(0.1 + 0.2));
    fc.assert(
      fc.property(fc.array(fc.dictionary(fc.string(), leaf, { noNullPrototype: true })), (value) => {
        expect(parse(exactJson(value))).toEqual(value);
      }),
      { numRuns: 500 },
    );
  });

  it('keeps __proto__ an ordinary field, and the last of two fields with one name', () => {
    const value = parse(`{"__proto__":{"a":${ID}},"b":${ID},"b":"text"}`) as object;
    expect(Object.getPrototypeOf(value)).toBe(Object.prototype);
    expect(Object.values(value)).toEqual([{ a: BigInt(ID) }, 'text']);
  });

  it('rejects an integer of absurd length', () => {
    expect(() => parse('7'.repeat(500_000))).toThrow(/more than 1000 digits/);
  });
});

describe('parseExactly', () => {
  const read = (field: z.ZodType, text: string) => parseExactly(z.object({ id: field }), parse(`{"id":${text}}`));
  const Tree: z.ZodType = z.lazy(() => z.union([z.array(Tree), z.coerce.number()]));

  it.each([
    ['z.bigint()', z.bigint(), ID, BigInt(ID)],
    ['z.bigint(), if it is small', z.int64().optional(), '7', 7n],
    ['z.coerce.string()', z.coerce.string(), ID, ID],
    ['z.coerce.bigint()', z.coerce.bigint(), '1234567890123456800', 1234567890123456800n],
    ['z.unknown()', z.unknown(), ID, BigInt(ID)],
    ['z.number(), if a double has its digits', z.number(), '-100000000000000000000', -1e20],
    ['z.coerce.number(), likewise', z.coerce.number(), '1234567890123456800', 1234567890123456800],
    ['a union with z.number(), if it is small', z.union([z.bigint(), z.number()]), '7', 7],
    ['a field that is dropped', z.object({ n: z.number() }), `{"n":1,"other":${ID}}`, { n: 1 }],
  ])('gives an integer to %s', (_, field, text, id) => {
    expect(read(field, text).data).toEqual({ id });
  });

  it.each([
    ['z.number()', z.number(), ID],
    ['z.int()', z.int().nullable(), ID],
    ['z.string()', z.string(), ID],
    ['z.coerce.number()', z.coerce.number(), ID],
    ['z.coerce.number(), from text', z.coerce.number(), `"${ID}"`],
    ['z.json()', z.json(), `{"a":[${ID}]}`],
    ['a recursive schema', Tree, ID],
  ])('says what to change for %s', (_, field, text) => {
    expect(read(field, text).error?.issues[0]?.message).toMatch(/z\.bigint\(\) or z\.coerce\.string\(\)/);
  });

  it('leaves missing fields as zod treats them', () => {
    const schema = z.object({ a: z.bigint().optional(), b: z.coerce.number().default(1), c: z.bigint() });
    expect(parseExactly(schema, { c: 1 }).data).toEqual({ b: 1, c: 1n });
    expect(parseExactly(schema, {}).error?.issues).toEqual(schema.safeParse({}).error?.issues);
  });
});
