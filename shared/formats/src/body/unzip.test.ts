import { expect, it } from 'vitest';
import { decompressBody } from './decompress.js';

// Written by Python's zipfile.
const ONE_FILE = Buffer.from(
  'UEsDBBQAAAAIAIyimF3myUE7CwAAAOgDAAABAAAAYauoGAWjYBQMdwAAUEsBAhQDFAAAAAgAjKKYXebJQTsLAAAA6AMAAAEAAAAAAAAAAAAAAIABAAAAAGFQSwUGAAAAAAEAAQAvAAAAKgAAAAAA',
  'base64',
);
const TWO_FILES = Buffer.from(
  'UEsDBBQAAAAIAIyimF2379yDAwAAAAEAAAABAAAAYTMEAFBLAwQUAAAACACMophdDb7VGgMAAAABAAAAAQAAAGIzAgBQSwECFAMUAAAACACMophdt+/cgwMAAAABAAAAAQAAAAAAAAAAAAAAgAEAAAAAYVBLAQIUAxQAAAAIAIyimF0NvtUaAwAAAAEAAAABAAAAAAAAAAAAAACAASIAAABiUEsFBgAAAAACAAIAXgAAAEQAAAAAAA==',
  'base64',
);

it('reads an archive of one file, up to the size limit', () => {
  expect(String(decompressBody(ONE_FILE, 'zip, UTF-8', 1000))).toBe('x'.repeat(1000));
  expect(() => decompressBody(ONE_FILE, 'zip', 999)).toThrow(/more than the limit/);
});

it('rejects several files, a cut archive and a wrong checksum', () => {
  for (const body of [TWO_FILES, ONE_FILE.subarray(0, 60), Buffer.alloc(0)])
    expect(() => decompressBody(body, 'zip', 1000)).toThrow(/not valid zip: expected an archive of one/);
  const damaged = Buffer.from(ONE_FILE);
  damaged[damaged.indexOf('PK\x01\x02') + 16] ^= 1;
  expect(() => decompressBody(damaged, 'zip', 1000)).toThrow(/checksum/);
});
