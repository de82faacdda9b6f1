import { expect, it } from 'vitest';
import { Dice } from './dice.js';
import { drawFaults, faultsFor, Storm } from './storm.js';

it.each(['rabbitmq', 'kafka'] as const)('draws every kind of fault on %s, the same for one seed', (broker) => {
  const kinds = faultsFor({ broker });
  const draw = (seed) => drawFaults(kinds, 35, new Dice(seed)).map(({ name }) => name);
  expect(draw('a')).toHaveLength(35);
  expect(new Set(draw('a')).size).toBe(kinds.length);
  expect(draw('a')).toEqual(draw('a'));
  expect(draw('a')).not.toEqual(draw('b'));
});

it('counts only the faults that were applied, and gives up on the others', async () => {
  let tries = 0;
  const faults = [
    { name: 'never', weight: 1, apply: async () => false },
    { name: 'broken', weight: 1, apply: () => Promise.reject(new Error('refused')) },
    { name: 'second try', weight: 1, apply: async () => ++tries > 1 },
  ];
  const storm = new Storm(faults, { timeline: { disturbances: [] } }, { seed: 1, gapMs: 1, log() {} });
  await storm.run();
  expect(storm.applied).toEqual({ 'second try': 1 });
});
