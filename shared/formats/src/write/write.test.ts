import { parse } from 'csv-parse/sync';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { compileTemplate, parsePath, readDocument, readPath, toCsv, toXml } from '../index.js';

const awkward = fc.string({ unit: fc.constantFrom(...'a1 ,;"\'\\\n\r\t<>&=-]${}😀') });

describe('toCsv', () => {
  it('reads back as it was', () => {
    fc.assert(
      fc.property(fc.array(fc.record({ a: awkward, b: awkward }), { minLength: 1 }), (rows) => {
        expect(parse(toCsv(rows, { guardFormulas: false }), { columns: true })).toEqual(rows);
      }),
    );
  });

  it('keeps formulas text and numbers numbers', () => {
    expect(toCsv({ '=h': '=1+1', b: '@x', c: '-5.00', d: -5, e: '-1+2', f: null, g: { n: 1n } })).toBe(
      `'=h,b,c,d,e,f,g\r\n'=1+1,'@x,-5.00,-5,'-1+2,,"{""n"":""1""}"\r\n`,
    );
  });
});

describe('toXml', () => {
  it('is well formed for any name and text', async () => {
    const text = fc.oneof(awkward, fc.string({ unit: 'binary' }));
    await fc.assert(
      fc.asyncProperty(text, text, awkward, async (name, any, plain) => {
        const read = await readDocument(Buffer.from(toXml({ any: { [name]: any }, plain })));
        expect(read.plain).toBe(plain.trim());
        expect(Object.keys(read.any)).toHaveLength(1);
      }),
    );
  });

  it('writes lists, dates and illegal characters', () => {
    expect(toXml({ '1 a': ['\0'], at: new Date(0), no: null }, { root: 'r', declaration: false })).toBe(
      '<r><_1_a><item>\uFFFD</item></_1_a><at>1970-01-01T00:00:00.000Z</at></r>',
    );
  });
});

describe('compileTemplate', () => {
  it('fills paths once, and escapes them', () => {
    const render = compileTemplate('${body.l[0]["a b"]} ${header.x-y.z}${body.no?} $${body}', { escape: 'html' });
    expect(render({ body: { l: [{ 'a b': '<"&' }] }, headers: { 'x-y.z': '${body}' } })).toBe(
      '&lt;&quot;&amp; ${body} ${body}',
    );
  });

  it('keeps a value one value in JSON, in quotes or out', () => {
    const render = compileTemplate('{"in": "\\"${body}!", "out": ${body}}', { escape: 'json' });
    fc.assert(
      fc.property(awkward, (body) => {
        expect(JSON.parse(render({ body }))).toEqual({ in: `"${body}!`, out: body });
      }),
    );
  });

  it('names every malformed place, and a missing value', () => {
    expect(() => compileTemplate('a\n${body.x + 1}\n${body.y', { file: 't.txt', escape: 'none' })).toThrow(
      /t.txt, line 2: .*not a path.*\nt.txt, line 3: .*not closed/,
    );
    expect(() => compileTemplate('${body.x}', { escape: 'none' })({ body: {} })).toThrow(/has no body.x/);
  });

  it('gives back any text whose placeholders are escaped', () => {
    fc.assert(
      fc.property(awkward, (text) => {
        const escaped = text.replaceAll('${', () => '$${');
        expect(compileTemplate(escaped, { escape: 'none' })({})).toBe(text);
      }),
    );
  });

  it.each(['body.constructor', 'body.__proto__', 'body.list.map', 'header.toString'])('cannot reach %s', (text) => {
    expect(readPath(parsePath(text), { body: { list: [] }, headers: {} })).toBeUndefined();
  });
});
