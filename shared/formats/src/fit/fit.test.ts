import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { decimalMarkOf, fitToSchema, readDecimal } from '../index.js';

describe('readDecimal', () => {
  it.each([
    ['19,99', '19.99'],
    ['$1,234.50', '1234.5'],
    ['1.234,50 €', '1234.5'],
    ["CHF 1'234.–", '1234'],
    ['1,234,567', '1234567'],
    ['12,34,567.80', '1234567.8'],
    ['0,125', '0.125'],
    ['1234,567', '1234.567'],
    ['(5.00)', '-5'],
    ['-$.5', '-0.5'],
    ['1.5E+3', '1500'],
    ['1e-3', '0.001'],
    ['1.200E+03', '1200'],
    ['１９．９９', '19.99'],
  ])('reads %s', (text, value) => expect(readDecimal(text)).toBe(value));

  it.each(['', '.', '$', '1,2,3', '1.2.3', '12 34', '1,234,56', '--1', '5%', '0x10', '2 kg'])(
    'finds no number in %j',
    (text) => expect(readDecimal(text)).toBeUndefined(),
  );

  it('settles 1,234 only by numbers that agree', () => {
    expect(() => readDecimal('1,234')).toThrow(/could be 1234 or 1.234/);
    expect(readDecimal('1,234', decimalMarkOf(['5', '9.99']))).toBe('1234');
    expect(readDecimal('1,234', decimalMarkOf(['9,99']))).toBe('1.234');
    expect(decimalMarkOf(['9,99', '9.99'])).toBeUndefined();
  });

  it('reads money as locales format it', () => {
    const locale = fc.constantFrom('en-US', 'de-DE', 'fr-FR', 'de-CH', 'en-IN', 'pt-BR', 'sv-SE', 'nl-NL');
    fc.assert(
      fc.property(fc.integer(), locale, (cents, name) => {
        const text = new Intl.NumberFormat(name, { style: 'currency', currency: 'EUR' }).format(cents / 100);
        expect(readDecimal(text)).toBe(String(cents / 100));
      }),
    );
  });
});

describe('fitToSchema', () => {
  it('gives each field the name and type that the schema wants', () => {
    const schema = z.object({
      zipCode: z.string(),
      unitPrice: z.number(),
      big: z.bigint(),
      paid: z.boolean(),
      at: z.date(),
      day: z.iso.date(),
      tags: z.array(z.string()),
      tier: z.enum(['VIP']),
      note: z.string().optional(),
      age: z.number().nullable(),
      address: z.object({ floor: z.int() }),
      lines: z.array(z.object({ n: z.number() })),
    });
    const row = {
      'ZIP code': '007',
      unit_price: '19,99 €',
      big: '9007199254740993',
      Paid: 'Yes',
      at: '31/01/2026 9:30 PM',
      day: '01/02/2026',
      tags: 'a; b',
      tier: 'vip',
      note: '',
      age: '',
      'address.floor': '3',
      lines: { line: { n: '1' } },
    };
    expect(schema.parse(fitToSchema(row, schema))).toEqual({
      zipCode: '007',
      unitPrice: 19.99,
      big: 9007199254740993n,
      paid: true,
      at: new Date('2026-01-31T21:30:00Z'),
      day: '2026-02-01',
      tags: ['a', 'b'],
      tier: 'VIP',
      age: null,
      address: { floor: 3 },
      lines: [{ n: 1 }],
    });
  });

  it('leaves what does not fit, and refuses what reads two ways', () => {
    const schema = z.object({ n: z.int(), at: z.date() });
    expect(fitToSchema({ n: '2.5', at: '2026-02-30' }, schema)).toEqual({ n: '2.5', at: '2026-02-30' });
    expect(() => fitToSchema({ at: '01/02/2026' }, schema)).toThrow(/day or the month/);
    expect(() => fitToSchema({ n: '1.000' }, schema)).toThrow(/could be 1 or 1000/);
  });

  it('keeps __proto__ an ordinary field', () => {
    const fitted = fitToSchema(JSON.parse('{"__proto__":{"n":1}}'), z.object({ n: z.int() }));
    expect(fitted.n).toBeUndefined();
    expect(Object.keys(fitted)).toEqual(['__proto__']);
  });
});

it('keeps an offset that the schema takes, and otherwise gives the same instant in UTC', () => {
  const at = '2026-01-31T11:30:00+05:30';
  const schema = z.object({ utc: z.iso.datetime(), local: z.iso.datetime({ offset: true }) });
  expect(fitToSchema({ utc: at, local: at }, schema)).toEqual({ utc: '2026-01-31T06:00:00.000Z', local: at });
});
