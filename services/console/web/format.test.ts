import { expect, it } from 'vitest';
import { indented } from './format.js';

it('lays JSON out without changing a value', () => {
  expect(indented(' {"n": 12345678901234567890.10, "s":"a, {b}: \\" ", "e":[],"l":[1]}')).toBe(
    '{\n  "n": 12345678901234567890.10,\n  "s": "a, {b}: \\" ",\n  "e": [],\n  "l": [\n    1\n  ]\n}',
  );
});

it('leaves other text as it is', () => {
  expect(indented('{not, json')).toBe('{not, json');
});
