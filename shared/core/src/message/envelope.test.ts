import Big from 'big.js';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import {
  bodyBytes,
  bodyText,
  decodeEnvelope,
  decodePack,
  encodeEnvelope,
  encodePack,
  NewerEnvelope,
} from './envelope.js';
import { fingerprintOf } from './fingerprint.js';
import { decodeValue, encodeValue, publicJson } from './slice.js';
import { Slices } from './slices.js';

const anyText = fc.string({ unit: fc.integer({ min: 0, max: 0xffff }).map((unit) => String.fromCharCode(unit)) });
const hostileText = fc.oneof(
  anyText,
  fc.string({ unit: fc.constantFrom('\x1d', '\x1e', '\x1f', '\0', '\ud800', '"', '=', '~', '\n') }),
);
const leaf = fc.oneof(
  hostileText,
  fc.double(),
  fc.bigInt(),
  fc.date({ noInvalidDate: true }),
  fc.uint8Array().map((bytes) => Buffer.from(bytes)),
  fc.constantFrom(null, undefined, true),
);
const value = fc.anything({ values: [leaf], key: hostileText, withMap: true, withSet: true, maxDepth: 3 });

function throughBroker(slice: string): string {
  const envelope = {
    id: 'i',
    partitionKey: 'k',
    fingerprint: 'f',
    flowVersion: '1',
    enteredAt: 0,
    attempts: 0,
    marks: {},
    original: '',
    slices: Slices.of('v', slice),
  };
  return decodeEnvelope(decodePack(encodePack([encodeEnvelope(envelope)]))[0]).slices.get('v');
}

describe('a value', () => {
  it('reads back the same after a broker', () => {
    fc.assert(
      fc.property(value, (sent) => void expect(decodeValue(throughBroker(encodeValue(sent)))).toEqual(sent)),
      { numRuns: 500 },
    );
  });

  it('keeps decimals exact, and is plain JSON for other programs', () => {
    const rich = {
      price: new Big('12345678901234567890.10'),
      at: new Date(0),
      count: 2n ** 64n,
      bytes: Buffer.from('hi'),
    };
    expect(decodeValue(throughBroker(encodeValue(rich)))).toStrictEqual(rich);
    expect(JSON.parse(publicJson(rich))).toEqual({
      price: '12345678901234567890.1',
      at: '1970-01-01T00:00:00.000Z',
      count: '18446744073709551616',
      bytes: 'aGk=',
    });
  });

  it('is refused if it would not', () => {
    expect(() => encodeValue({ run() {} })).toThrow();
    expect(() => encodeValue(new (class Account {})())).toThrow();
  });
});

const entriesOf = (slices) => slices.keys().map((name) => [name, slices.get(name)]);
const spelled = (envelope) => ({ ...envelope, slices: entriesOf(envelope.slices) });

it('keeps slices as a map would, through any changes and brokers', () => {
  const name = fc.constantFrom('a', 'ab', 'b', 'true', '1');
  const changes = fc.array(fc.tuple(name, fc.constantFrom('true', '1', '"a"'))).map((entries) => new Map(entries));
  fc.assert(
    fc.property(fc.array(fc.tuple(changes, fc.boolean())), name, (steps, asked) => {
      const model = new Map();
      let slices = Slices.NONE;
      for (const [changed, travels] of steps) {
        for (const [name, slice] of changed) model.set(name, slice);
        slices = slices.with(changed);
        if (travels) slices = Slices.decode(slices.encode(), 0);
      }
      expect(entriesOf(slices).sort()).toEqual([...model].sort());
      expect([slices.size, slices.has(asked)]).toEqual([model.size, model.has(asked)]);
      expect(slices.only([asked]).get(asked)).toBe(model.get(asked));
    }),
  );
});

describe('a pack', () => {
  const envelope = fc.record(
    {
      id: hostileText,
      partitionKey: hostileText,
      fingerprint: hostileText.map(fingerprintOf),
      flowVersion: hostileText,
      enteredAt: fc.nat(),
      attempts: fc.nat(),
      marks: fc.record(
        { headers: fc.dictionary(hostileText, hostileText, { noNullPrototype: true }) },
        { noNullPrototype: true },
      ),
      original: fc.uint8Array().map(bodyText),
      slices: fc
        .array(value, { maxLength: 3 })
        .map((values) => Slices.NONE.with(new Map(values.map((one, at) => [`k${at}`, encodeValue(one)])))),
    },
    { noNullPrototype: true },
  );

  it('gives back its envelopes', () => {
    fc.assert(
      fc.property(
        fc.array(envelope, { minLength: 1, maxLength: 4 }),
        (sent) =>
          void expect(
            decodePack(encodePack(sent.map(encodeEnvelope)))
              .map(decodeEnvelope)
              .map(spelled),
          ).toEqual(sent.map(spelled)),
      ),
    );
  });

  it('keeps any body exact', () => {
    const body = fc.oneof(
      fc.uint8Array(),
      hostileText.map((text) => text.toWellFormed()),
    );
    fc.assert(fc.property(body, (sent) => bodyBytes(bodyText(sent)).equals(Buffer.from(sent))));
  });

  it.each([
    '',
    'i|k|f|1|0|0|',
    'i|k|f|1|soon|0||t',
    'i|k|f|1|0|||t',
    'i|k|f|1|0|0|null|t',
    '"i|k|f|1|0|0||t',
    'i|k|f|1|0|0||t|v',
    'i|k|f|1|0|0||t\x1d',
  ])(
    'finds the damage in %j',
    (text) => void expect(() => decodeEnvelope(text.replaceAll('|', '\x1f'))).toThrow('The envelope is damaged'),
  );

  it('tells a later format from damage', () => {
    expect(() => decodePack(Buffer.from('vetro/2\x1e'))).toThrow(NewerEnvelope);
    expect(() => decodePack(Buffer.from('{"plain":true}'))).toThrow('only envelopes');
  });
});

it('fingerprints a request whatever the order of its fields, in a way that never changes', () => {
  expect(fingerprintOf({ a: 1, b: [{ c: 'x', d: null }], e: undefined })).toBe(
    fingerprintOf({ b: [{ d: null, c: 'x' }], a: 1 }),
  );
  expect(fingerprintOf({ a: 1 })).not.toBe(fingerprintOf({ a: '1' }));
  expect(fingerprintOf({ a: 1, b: ['x'] })).toMatchInlineSnapshot(`"1C-V249HJDn7ubMWQXToH4f"`);
});
