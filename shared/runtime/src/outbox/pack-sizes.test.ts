import { expect, it } from 'vitest';
import { envelopesIn, PackSizes } from './pack-sizes.js';

function sent(...runs) {
  const sizes = new PackSizes();
  for (const [packs, envelopes] of runs) for (let at = 0; at < packs; at++) sizes.add(envelopes);
  return sizes.totals();
}

it('counts a backlog of even packs exactly', () => {
  expect([0, 1, 3, 700, 5000].map((packs) => envelopesIn(packs, sent([700, 128])))).toEqual([
    0, 128, 384, 89_600, 640_000,
  ]);
});

it('is not misled by a trickle behind a burst, nor by a burst that is long gone', () => {
  expect(envelopesIn(1050, sent([1000, 128], [50, 1])) / 128_050).toBeCloseTo(1, 1);
  expect(envelopesIn(30, sent([1000, 128], [50, 1]))).toBe(30);
});
