import { formats, schemaRegistry, swap } from 'vetro';
import { memoryRegistry } from 'vetro/testing';
import { expect, it } from 'vitest';
import { framed, openFormat } from './open-format.js';

const registry = schemaRegistry('main');
const IMPORTS = [
  'google/protobuf/timestamp',
  'google/protobuf/wrappers',
  'google/protobuf/struct',
  'google/type/money',
  'confluent/meta',
];
const file = (body: string): string =>
  `syntax = "proto3"; package shop; ${IMPORTS.map((name) => `import "${name}.proto";`).join(' ')} ${body}`;
const holding = (field: string): string => file(`message Box { ${field} v = 1; } enum State { NEW = 0; PAID = 1; }`);

/** The writer's schema has the id 1. */
async function between(writer: string, reader?: string, message?: string) {
  const client = memoryRegistry();
  await client.register('orders-value', { schemaType: 'PROTOBUF', schema: writer, references: [] });
  const swaps = [swap(registry, client)];
  const { encode } = await openFormat(formats.protobuf({ registry, message }), { swaps });
  const { decode } = await openFormat(formats.protobuf({ registry, schema: reader }), { swaps });
  return { encode, decode, pass: async (value: unknown) => decode(await encode(value)) };
}

it.each([
  ['int64', -(2n ** 63n)],
  ['sint64', -5],
  ['uint64', 2n ** 64n - 1n],
  ['fixed64', '9007199254740993', 9007199254740993n],
  ['sfixed64', 2 ** 32],
  ['uint32', 2 ** 32 - 1],
  ['int64', undefined, 0],
  ['string', undefined, ''],
  ['bytes', undefined, Buffer.alloc(0)],
  ['bytes', Buffer.from([0, 255])],
  ['optional int32', 0],
  ['State', 'PAID'],
  ['State', undefined, 'NEW'],
  ['State', 7],
  ['repeated int64', [1, 2n ** 60n]],
  ['repeated string', undefined, []],
  ['map<int64, string>', { '-9007199254740993': 'a', 12345678: 'b', 0: 'c' }],
  ['map<bool, State>', { true: 'NEW', false: 'PAID' }],
  ['google.protobuf.Timestamp', '1969-12-31T23:59:59.999999Z'],
  ['google.protobuf.Timestamp', new Date(0), '1970-01-01T00:00:00.000Z'],
  ['google.protobuf.Timestamp', '2026-01-31T12:00:00.000000001Z'],
  ['google.protobuf.Int64Value', 0],
  ['google.protobuf.Struct', { a: [1, null, 'b', { c: false }], d: null, e: 0 }],
  ['google.type.Money', { currency_code: 'EUR', units: 3, nanos: 0 }],
])('%s carries case %#', async (field, value, ...[read = value]) => {
  expect(await (await between(holding(field))).pass({ v: value })).toStrictEqual({ v: read });
});

it.each([
  ['int64', 2 ** 53, 'v must be a 64-bit integer'],
  ['uint32', -1, 'v must be an unsigned 32-bit integer'],
  ['State', 'LOST', 'one of NEW, PAID'],
  ['repeated string', ['a', 1], 'v[1] must be a string; found a number'],
])('%s refuses case %#', async (field, value, reason) => {
  await expect((await between(holding(field))).encode({ v: value })).rejects.toThrow(reason);
});

it('leaves out fields that are not set, and keeps one member of a oneof', async () => {
  const schema = file(
    'message Box { optional int32 a = 1; Box b = 2; oneof pay { string card = 3; int32 cash = 4; } }',
  );
  const { pass, decode } = await between(schema);
  expect(await pass({ a: null, cash: 0 })).toStrictEqual({ cash: 0 });
  expect(await decode(framed(1, [0, 0x1a, 1, 0x61, 0x20, 5]))).toStrictEqual({ cash: 5 });
  await expect(pass({ card: 'a', cash: 1 })).rejects.toThrow('cash must be left out, as card of the same oneof is set');
});

it('follows proto2 on required fields and defaults', async () => {
  const { pass } = await between(
    'syntax = "proto2"; message Box { required int32 a = 1; optional int32 b = 2 [default = 7]; optional int32 c = 3; }',
  );
  expect(await pass({ a: 0 })).toStrictEqual({ a: 0, b: 7 });
  await expect(pass({})).rejects.toThrow('a must be set');
});

it('writes the indexes of a nested message, and gives its name as the type', async () => {
  const schema = file(
    'enum E { X = 0; } message A {} message B { message C {} enum F { Y = 0; } message D { int32 n = 1; } }',
  );
  const { encode, decode } = await between(schema, undefined, 'B.D');
  const event = {};
  expect(await encode({ n: 1 })).toEqual(framed(1, [4, 2, 2, 8, 1]));
  expect(await decode(await encode({ n: 1 }), { event })).toEqual({ n: 1 });
  expect(event).toEqual({ type: 'shop.B.D' });
});

it("reads by field number with the format's own schema", async () => {
  const reader = file('message Other {} message Box { int64 count = 1; string note = 3; }');
  const { pass } = await between(file('message Box { int32 n = 1; string gone = 2; }'), reader);
  expect(await pass({ n: 4, gone: 'a' })).toStrictEqual({ count: 4, note: '' });
});

it('takes a schema with options of its own', async () => {
  const options =
    'import "google/protobuf/descriptor.proto"; extend google.protobuf.FieldOptions { bool secret = 50000; }';
  const fields =
    'string a = 1 [(secret) = true]; int32 b = 2 [(confluent.field_meta) = { params: [{ key: "connect.type", value: "int16" }] }];';
  const { pass } = await between(file(`${options} message Box { ${fields} }`));
  expect(await pass({ a: 'x', b: 1 })).toStrictEqual({ a: 'x', b: 1 });
});

function nested(levels: number): number[] {
  let bytes: number[] = [];
  while (levels-- > 0) bytes = [0x0a, (bytes.length & 0x7f) | 0x80, bytes.length >> 7, ...bytes];
  return [0, ...bytes];
}

it.each([
  ['nesting beyond the limit', holding('Box'), nested(70), 'too_large'],
  ['far deeper nesting', holding('Box'), nested(3000), 'too_large'],
  [
    'empty messages with many defaults',
    file(
      `message Box { repeated Box v = 1; ${Array.from({ length: 200 }, (_, n) => `int32 f${n} = ${n + 2};`).join(' ')} }`,
    ),
    [0, ...Array(5000).fill([0x0a, 0]).flat()],
    'too_large',
  ],
  ['a string that claims a gigabyte', holding('string'), [0, 0x0a, 0xff, 0xff, 0xff, 0xff, 3], 'unreadable'],
  ['invalid UTF-8', holding('string'), [0, 0x0a, 1, 0xff], 'unreadable'],
  ['a billion indexes', holding('string'), [0xfe, 0xff, 0xff, 0xff, 7], 'unreadable'],
  ['an unknown index', holding('string'), [2, 8], 'unreadable'],
  ['no indexes', holding('string'), [], 'unreadable'],
])('rejects %s', async (_, schema, payload, code) => {
  await expect((await between(schema)).decode(framed(1, payload))).rejects.toMatchObject({ name: 'Rejection', code });
});

it('names a wrong schema or message at start-up', async () => {
  const open = (options: object) =>
    openFormat(formats.protobuf({ registry, ...options }), { swaps: [swap(registry, memoryRegistry())] });
  await expect(open({ schema: holding('Missing') })).rejects.toMatchObject({
    name: 'UsageError',
    message: expect.stringContaining('Missing'),
  });
  await expect(open({ schema: holding('int32'), message: 'Bag' })).rejects.toThrow("no message 'Bag', only shop.Box");
});
