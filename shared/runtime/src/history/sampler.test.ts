import { expect, it } from 'vitest';
import { Sampler } from './sampler.js';

function kept(sampler, perSecond, fromS, seconds) {
  const ids = [];
  for (let n = 0; n < perSecond * seconds; n++) {
    const id = `order-${fromS}-${n}`;
    if (sampler.keeps(id, (fromS + n / perSecond) * 1000)) ids.push(id);
  }
  return ids;
}

it('keeps everything at light load', () => {
  expect(kept(new Sampler(50), 50, 0, 30)).toHaveLength(1500);
});

it('keeps near its budget under load, and everything again afterwards', () => {
  const sampler = new Sampler(50);
  expect(kept(sampler, 10_000, 0, 10).length).toBeLessThan(3000);
  const steady = kept(sampler, 10_000, 10, 10).length;
  expect(steady).toBeGreaterThan(250);
  expect(steady).toBeLessThanOrEqual(500);
  expect(kept(sampler, 10, 30, 10)).toHaveLength(100);
});

it('keeps in a busier stage only ids that a quieter one keeps', () => {
  const busier = kept(new Sampler(10), 2000, 0, 20);
  const quieter = new Set(kept(new Sampler(50), 2000, 0, 20));
  expect(busier.length).toBeGreaterThan(100);
  expect(busier.filter((id) => !quieter.has(id))).toEqual([]);
});
