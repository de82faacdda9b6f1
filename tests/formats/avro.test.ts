import avsc from 'avsc';
import fc from 'fast-check';
import { formats, schemaRegistry, swap } from 'vetro';
import { memoryRegistry } from 'vetro/testing';
import { describe, expect, it } from 'vitest';
import { framed, openFormat } from './open-format.js';

const registry = schemaRegistry('main');
const record = (name: string, fields: Record<string, unknown>, more = {}) => ({
  type: 'record',
  name,
  fields: Object.entries(fields).map(([field, type]) => ({ name: field, ...(Object(type).field ?? { type }) })),
  ...more,
});
const holding = (type: unknown) => record('Box', { v: type });
const logical = (type: string, logicalType: string, more = {}) => ({ type, logicalType, ...more });

/** The writer's schema has the id 1. */
async function between(writer: object, reader?: object) {
  const client = memoryRegistry();
  await client.register('orders-value', { schemaType: 'AVRO', schema: JSON.stringify(writer), references: [] });
  const swaps = [swap(registry, client)];
  const { encode } = await openFormat(formats.avro({ registry }), { swaps });
  const { decode } = await openFormat(formats.avro({ registry, schema: reader }), { swaps });
  return { encode, decode, pass: async (value: unknown) => decode(await encode(value)) };
}

it('tells records of one shape apart in a union, and does not guess between them', async () => {
  const { pass } = await between(holding([record('Created', { id: 'string' }), record('Deleted', { id: 'string' })]));
  const deleted = { v: { $type: 'Deleted', id: 'a' } };
  expect(await pass(deleted)).toEqual(deleted);
  await expect(pass({ v: { id: 'a' } })).rejects.toThrow('$type says if it is Created or Deleted');
  await expect((await between(holding('float'))).pass({ v: 1e300 })).rejects.toThrow('range of a float');
});

describe('values', () => {
  const money = logical('bytes', 'decimal', { precision: 30, scale: 2 });
  const [cat, dog] = [record('Cat', { name: 'string' }), record('Dog', { name: 'string', tricks: 'int' })];

  it.each([
    ['long', 2n ** 63n - 1n],
    ['long', -(2n ** 63n)],
    [{ type: 'long' }, 2n ** 53n + 1n],
    ['long', Number.MIN_SAFE_INTEGER],
    ['long', '9007199254740993', 9007199254740993n],
    ['bytes', Buffer.from([0, 255])],
    [['null', 'string'], undefined, null],
    [['null', 'double', 'long'], 2n ** 60n],
    [['float', 'double'], 0.1],
    [['long', 'string'], '12'],
    [['string', 'bytes'], Buffer.from([255])],
    [[cat, dog], { name: 'Rex', tricks: 2 }, { $type: 'Dog', name: 'Rex', tricks: 2 }],
    [[dog, cat], { name: 'Tom' }, { $type: 'Cat', name: 'Tom' }],
    [{ type: 'map', values: 'int' }, new Map([['a', 1]]), { a: 1 }],
    [money, '-1234567890123456789012345678.90'],
    [['null', money], 1.28, '1.28'],
    [money, '-0.05'],
    [logical('fixed', 'decimal', { name: 'D', size: 8, precision: 9 }), -129, '-129'],
    [logical('int', 'date'), '1969-12-31'],
    [logical('int', 'time-millis'), '13:45:00.250'],
    [logical('long', 'time-micros'), '23:59:59.999999'],
    [['null', logical('long', 'timestamp-millis')], new Date(1), '1970-01-01T00:00:00.001Z'],
    [logical('long', 'timestamp-millis'), 2n ** 63n - 1n],
    [logical('long', 'timestamp-micros'), -1, '1969-12-31T23:59:59.999999Z'],
    [logical('long', 'timestamp-nanos'), '2026-01-31T13:00:00.123456789+01:00', '2026-01-31T12:00:00.123456789Z'],
    [logical('long', 'local-timestamp-micros'), '2026-01-31T12:00:00.000001'],
    [logical('fixed', 'uuid', { name: 'U', size: 16 }), '123e4567-e89b-12d3-a456-426614174000'],
    [logical('long', 'unheard-of'), 5],
  ])('%j carries case %#', async (type, value, ...[read = value]) => {
    expect(await (await between(holding(type))).pass({ v: value })).toStrictEqual({ v: read });
  });

  it.each([
    ['long', 2 ** 53, 'v must be a 64-bit integer'],
    ['long', 2n ** 63n, 'v must be a 64-bit integer'],
    ['int', 2 ** 31, 'v must be a 32-bit integer'],
    [money, '1.005', '2 after it'],
    [money, '1e28', 'at most 28 digits before'],
    [logical('int', 'date'), '2026-02-30', 'a day such as'],
    [['null', 'string'], 5, 'v must be null or string; found a number'],
    [
      { type: 'array', items: ['null', dog] },
      [null, { name: 'Rex' }],
      'v[1].tricks must be a 32-bit integer; found nothing',
    ],
  ])('%j refuses case %#', async (type, value, reason) => {
    await expect((await between(holding(type))).encode({ v: value })).rejects.toThrow(reason);
  });

  it('reads what avsc writes, and writes the same bytes', async () => {
    const schema = record('All', {
      ...{ a: 'boolean', b: 'int', c: 'long', d: 'double', e: 'string', f: 'bytes' },
      g: { type: 'array', items: { type: 'map', values: ['null', 'string', dog] } },
      h: { type: 'enum', name: 'E', symbols: ['X', 'Y'] },
      i: { type: 'fixed', name: 'F', size: 3 },
    });
    const type = avsc.Type.forSchema(schema as avsc.Schema);
    const { decode, encode } = await between(schema);
    for (let round = 0; round < 200; round++) {
      const value = type.random();
      const body = framed(1, type.toBuffer(value));
      expect(await decode(body)).toEqual(value);
      expect(await encode(value)).toEqual(body);
    }
  });

  it('keeps every long', async () => {
    const { pass } = await between(holding('long'));
    const longs = fc
      .tuple(fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n), fc.bigInt(0n, 63n))
      .map(([long, shift]) => long >> shift);
    await fc.assert(
      fc.asyncProperty(longs, async (v) => {
        expect(await pass({ v })).toEqual({ v: Number.isSafeInteger(Number(v)) ? Number(v) : v });
      }),
      { numRuns: 1000 },
    );
  });

  it("gives a record's name as the type, also from a union of records", async () => {
    const { encode, decode } = await between([{ ...cat, namespace: 'pets' }, dog]);
    const event = {};
    await decode(await encode({ name: 'Tom' }), { event });
    expect(event).toEqual({ type: 'pets.Cat' });
  });
});

describe('evolution', () => {
  const state = (symbols: string[], more = {}) => ({ type: 'enum', name: 'State', symbols, ...more });

  it('drops, renames, widens and fills in fields', async () => {
    const writer = record('Old', {
      gone: { type: 'array', items: 'string' },
      qty: 'int',
      note: 'string',
      state: state(['NEW', 'ODD']),
    });
    const reader = record(
      'New',
      {
        quantity: { field: { type: 'long', aliases: ['qty'] } },
        note: ['null', 'bytes', 'string'],
        state: state(['NEW', 'OTHER'], { default: 'OTHER' }),
        tags: { field: { type: { type: 'array', items: 'long' }, default: [2n ** 63n - 1n] } },
        since: { field: { type: [logical('int', 'date'), 'null'], default: 1 } },
      },
      { aliases: ['Old'] },
    );
    expect(await (await between(writer, reader)).pass({ gone: ['a'], qty: 2, note: 'hi', state: 'ODD' })).toStrictEqual(
      {
        ...{ quantity: 2, note: 'hi', state: 'OTHER' },
        ...{ tags: [2n ** 63n - 1n], since: '1970-01-02' },
      },
    );
  });

  it('rejects only the records that the reader cannot take', async () => {
    const { pass } = await between(holding(['null', 'string']), holding('string'));
    expect(await pass({ v: 'a' })).toEqual({ v: 'a' });
    await expect(pass({ v: null })).rejects.toThrow('Box.v was written as null, but is read as string');
  });

  it.each([
    [holding('int'), record('Box', { w: 'int' }), 1, 'Box.w was not written, and has no default'],
    [holding('long'), holding('double'), 2n ** 53n + 1n, 'would lose digits'],
    [
      holding(logical('long', 'timestamp-micros')),
      holding(logical('long', 'timestamp-millis')),
      1,
      'written as timestamp-micros',
    ],
  ])('rejects a mismatch, case %#', async (writer, reader, v, reason) => {
    await expect((await between(writer, reader)).pass({ v })).rejects.toThrow(reason);
  });

  it("reads with a writer's schema whose default is invalid", async () => {
    const { decode } = await between(record('Box', { v: { field: { type: ['null', 'int'], default: 0 } } }));
    expect(await decode(framed(1, [2, 6]))).toEqual({ v: 3 });
  });
});

describe('bad bytes', () => {
  const HUGE = [0xfe, 0xff, 0xff, 0xff, 0x07];
  const nulls = { type: 'array', items: 'null' };

  it.each([
    ['a billion nulls', nulls, [...HUGE, 0], 'too_large'],
    [
      'many lists that are each small',
      { type: 'array', items: nulls },
      [100, ...Array(50).fill([0x80, 0x80, 8, 0]).flat(), 0],
      'too_large',
    ],
    ['a long chain', record('Link', { next: ['null', 'Link'] }), [...Array(100_000).fill(2), 0], 'too_large'],
    ['a record that holds itself', record('Loop', { next: 'Loop' }), [], 'too_large'],
    ['a string that claims a gigabyte', holding('string'), HUGE, 'unreadable'],
    ['a negative length', holding('bytes'), [1], 'unreadable'],
    ['an endless integer', holding('long'), Array(20).fill(0xff), 'unreadable'],
    ['invalid UTF-8', holding('string'), [2, 0xff], 'unreadable'],
    ['an unknown branch', holding(['null', 'int']), [8], 'unreadable'],
    ['bytes left over', holding('int'), [2, 2], 'unreadable'],
  ])('rejects %s', async (_, schema, payload, code) => {
    await expect((await between(schema)).decode(framed(1, payload))).rejects.toMatchObject({ name: 'Rejection', code });
  });

  it('reads a block that gives its size, and a map key named __proto__', async () => {
    const { decode } = await between({ type: 'map', values: 'int' });
    const value = await decode(framed(1, [1, 22, 18, ...Buffer.from('__proto__'), 2, 0]));
    expect(Object.entries(value as object)).toEqual([['__proto__', 1]]);
  });
});
