import { exactJson } from '@vetro/core';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { readDocument, readRecords } from '../index.js';

function* chunks(content, size) {
  const bytes = Buffer.from(content);
  for (let at = 0; at < bytes.length; at += size) yield bytes.subarray(at, at + size);
}

/** Each record as [line, value or error], checked to be the same however the bytes arrive. */
async function read(content, options = {}) {
  const results = [];
  for (const size of [1e6, 1, 7]) {
    const records = [];
    for await (const record of readRecords(chunks(content, size), options)) {
      records.push([record.line, 'error' in record ? `${record.error.code}: ${record.error.message}` : record.value]);
    }
    results.push(records);
  }
  expect(results.slice(1)).toEqual([results[0], results[0]]);
  return results[0];
}
const values = async (content, options) => (await read(content, options)).map(([, value]) => value);
const rows = [
  { id: '007', name: 'Zoë, €' },
  { id: '8', name: 'B' },
];
const [one, two] = rows.map((row) => JSON.stringify(row));
const csv = 'id,name\n007,"Zoë, €"\n8,B\n';

describe.each([[{}], [{ columns: ['id', 'name'] }]])('with options %j', (options) => {
  it.each([
    ['an array', `[\n${one},\n${two}]`],
    ['a wrapped array', JSON.stringify({ people: rows }, null, 2)],
    ['JSON Lines', `${one}\r\n\r\n${two}`],
    ['objects in a row', rows.map((row) => JSON.stringify(row, null, 1)).join('\n')],
    ['CSV', csv],
    ['UTF-16', Buffer.from(`\uFEFF${csv}`, 'utf16le')],
    ['bare UTF-16BE', Buffer.from(csv, 'utf16le').swap16()],
    ['Windows-1252', Buffer.from(csv.replace('€', '\x80'), 'latin1')],
    ['CR endings', csv.replaceAll('\n', '\r')],
    ['semicolons under a title', 'People;\n;\nid;name;\n007;Zoë, €;\n;;\n8;B'],
    ['tabs', 'id\tname\n007\tZoë, €\n8\tB'],
    ['a sep line', '\uFEFFsep=|\r\nid|name\r\n="007"| "Zoë, €" \r\n8|B'],
    ['joined files', 'id,name\n007,"Zoë, €"\n\uFEFFid,name\n8,B'],
    [
      'XML',
      '\n<?xml version="1.0"?><a xmlns:x="u"><p id="007"><x:name>Zoë, &#8364;</x:name></p><p><id>8</id><name><![CDATA[B]]></name></p></a>',
    ],
  ])('reads %s', async (_name, content) => expect(await values(content, options)).toEqual(rows));
});

describe('a bad record leaves its neighbours alone', () => {
  const limits = { maxBytes: 60, maxDepth: 3 };
  const long = 'x'.repeat(70);
  it.each([
    ['a.jsonl', `{"a":1}\n{"a":\n{"a":3}`, /^unreadable.*JSON/],
    ['a.jsonl', `{"a":1}\n{"a":"${long}"}\n{"a":3}`, /^too_large.*60 bytes/],
    ['a.json', `[{"a":1},\n{"a":oops},\n{"a":3}]`, /^unreadable/],
    ['a.json', `[{"a":1},\n{"a":[[[]]]},\n{"a":3}]`, /^too_large.*3 levels/],
    ['a.xml', `<l><r><a>1</a></r>\n<r><a><a><a/></a></a></r>\n<r><a>3</a></r></l>`, /^too_large.*3 levels/],
    ['a.xml', `<l><r><a>1</a></r>\n<r><a>${long}</a></r>\n<r\n><a>3</a></r></l>`, /^too_large/],
  ])('in %s, case %#', async (name, content, error) => {
    expect(await read(content, { name, ...limits })).toEqual([
      [1, { a: expect.anything() }],
      [2, expect.stringMatching(error)],
      [3, { a: expect.anything() }],
    ]);
  });

  it('in CSV, counting the lines inside cells', async () => {
    expect(await read('A,b_\n"x\r\ny",1\n\np,19,99\n12" pipe', { columns: ['a', 'b'] })).toEqual([
      [2, { a: 'x\ny', b: '1' }],
      [5, expect.stringMatching(/3 cells and the header 2/)],
      [6, { a: '12" pipe', b: '' }],
    ]);
  });
});

it.each([
  ['a.json', '\n[{"a":1},', /a.json, line 2: .*never closed/],
  ['a.json', '[{"a":1}\n{"a":2}]', /line 2: expected ","/],
  ['a.csv', 'a,b\n1,2\n"3,4\n5,6', /line 3: a quote/],
  ['a.csv', 'a,b\n"1,2\n"3",4\n5,6', /line 2: a quote/],
  ['a.csv', 'a,a\n1,2', /two columns are named "a"/],
  ['a.csv', 'PK\x03\x04....', /Export it as CSV/],
  ['a.csv', Buffer.from('a,b\n1,\xcf\xf0\xe8\xe2\xe5\xf2', 'latin1'), /line 2: .*Save the file as UTF-8/],
  ['a.xml', '<l>\n<r><a>1</b></r></l>', /line 2: the XML is not well formed/],
  ['a.xml', '<!DOCTYPE l [<!ENTITY e SYSTEM "other.xml">]>\n<l><r><a>&e;</a></r></l>', /line 2: .*entity/],
  ['a.xml', '<!DOCTYPE l [<!ENTITY e "x"><!ENTITY f "&e;&e;">]><l>&f;</l>', /entity/],
])('refuses the whole of %s, case %#', async (name, content, reason) => {
  await expect(read(content, { name })).rejects.toThrow(reason);
});

it.each([
  ['a.csv', 'a,b\n"', 'x'],
  ['a.csv', 'a,b\n', ','],
  ['a.xml', '<l><r>', 'x'],
  ['a.xml', '<l><r>', '<a>'],
])('gives up on an endless record in %s, case %#, and closes the source', async (name, start, filler) => {
  let isClosed = false;
  function* endless() {
    try {
      yield Buffer.from(start);
      for (;;) yield Buffer.from(filler.repeat(10_000));
    } finally {
      isClosed = true;
    }
  }
  await expect(readRecords(endless(), { name, maxBytes: 1000 }).next()).rejects.toThrow(/limit|levels deep/);
  expect(isClosed).toBe(true);
});

it.each([
  ['{"rows":[', '{"a":"1"},'],
  ['', '{"a":"1"}\n'],
  ['a,b\n', '1,2\n'],
  ['<l>', '<r><a>1</a></r>'],
])('yields from a stream that never ends: %s%s', async (start, record) => {
  function* endless() {
    yield Buffer.from(start);
    for (;;) yield Buffer.from(record.repeat(1000));
  }
  expect((await readRecords(endless(), { maxBytes: 1000 }).next()).value.value).toMatchObject({ a: '1' });
});

it('splits any JSON array as JSON.parse does', async () => {
  await fc.assert(
    fc.asyncProperty(fc.array(fc.jsonValue(), { maxLength: 4 }), fc.nat(2), async (list, indent) => {
      const text = JSON.stringify(list, null, indent);
      // A large integer is read as a bigint, which has the same digits.
      expect(exactJson(await values(text, { name: 'a.json' }))).toBe(JSON.stringify(list));
    }),
    { numRuns: 40 },
  );
});

it('finds XML records under every wrapper, and only the named list', async () => {
  const xml = '<x><n>2</n><north><r><a>1</a></r></north><south><r><a>2</a></r></south></x>';
  expect(await values(xml, { columns: ['a'] })).toEqual([{ a: '1' }, { a: '2' }]);
  expect(await values(xml, { columns: ['a'], listName: 'n' })).toEqual([{ a: '1' }, { a: '2' }]);
  expect(await values(xml, { columns: ['a'], listName: 'south' })).toEqual([{ a: '2' }]);
});

it('refuses UTF-8 with a stray byte, and reads another code page when told', async () => {
  await expect(read(Buffer.from('a,b\n1,\xc3\xa9 \xe9', 'latin1'))).rejects.toThrow(/line 2: .*neither UTF-8/);
  expect(await values(Buffer.from('a,b\n1,\xc4\xe0', 'latin1'), { encoding: 'windows-1251' })).toEqual([
    { a: '1', b: 'Да' },
  ]);
});

it('does not take a record with one list for a wrapper', async () => {
  expect(await values('{"lines":[{"a":1}]}', { columns: ['lines'] })).toEqual([{ lines: [{ a: 1 }] }]);
});

it('settles a number from a later row, or refuses it with its line', async () => {
  const schema = z.object({ id: z.string(), kg: z.number() });
  expect((await values('id;kg\na;1,234\nb;7\nc;0,5', { schema })).map(({ kg }) => kg)).toEqual([1.234, 7, 0.5]);
  expect(await read('id;kg\na;1,234\nb;7', { schema })).toEqual([
    [2, expect.stringMatching(/could be 1234 or 1.234/)],
    [3, { id: 'b', kg: 7 }],
  ]);
});

it('readDocument gives a file as one value', async () => {
  const schema = z.object({ n: z.number() });
  const document = (name, text, options) => readDocument(Buffer.from(text), { name, ...options });
  expect(await document('a.xml', '<a><N>1</N></a>', { schema })).toEqual({ n: 1 });
  expect(await document('a.csv', 'N\n1', { schema })).toEqual({ n: 1 });
  expect(await document('a.csv', 'N\n1', { schema: z.array(schema) })).toEqual([{ n: 1 }]);
  expect(await document('a.json', '{"rows":[{}]}')).toEqual({ rows: [{}] });
  await expect(document('a.json', '{\n"a" 1}')).rejects.toThrow(/a.json.*line 2/);
  await expect(document('a.csv', ' ')).rejects.toThrow(/empty/);
  await expect(document('a.csv', 'a\n1', { maxBytes: 2 })).rejects.toThrow(/limit is 2/);
});

it('refuses a format that it does not know', () =>
  expect(read('a: 1', { format: 'yaml' })).rejects.toThrow('format must be one of json, jsonl, csv, xml; found yaml'));
