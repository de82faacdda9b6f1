import fc from 'fast-check';
import { expect, it } from 'vitest';
import { ChurningMap, ChurningSet } from './churning.js';

const changes = fc.array(fc.tuple(fc.boolean(), fc.nat(12)), { minLength: 200, maxLength: 400 });

it('holds what a Map and a Set would, in their order, across its copies', () => {
  fc.assert(
    fc.property(changes, (steps) => {
      const [map, set, model] = [new ChurningMap(), new ChurningSet(), new Map()];
      for (const [at, [adds, key]] of steps.entries()) {
        expect([map.has(key), set.has(key), map.get(key)]).toEqual([model.has(key), model.has(key), model.get(key)]);
        if (adds) {
          for (const one of [map, model]) one.set(key, at);
          set.add(key);
        } else expect([map.delete(key), set.delete(key)]).toEqual(Array(2).fill(model.delete(key)));
      }
      const keys = [...model.keys()];
      expect([[...map], [...map.keys()], [...set], set.oldest]).toEqual([[...model], keys, keys, keys[0]]);
      expect([map.size, set.size]).toEqual([model.size, model.size]);
    }),
    { numRuns: 20 },
  );
});

it('does not yield what is deleted ahead of an iteration', () => {
  const set = new ChurningSet();
  for (let n = 0; n < 100; n++) set.add(n);
  const seen = [];
  for (const n of set) {
    seen.push(n);
    set.delete(n);
    set.delete(99 - n);
  }
  expect(seen).toEqual([...Array(50).keys()]);
});
