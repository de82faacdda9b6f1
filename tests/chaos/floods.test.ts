import { expect, it } from 'vitest';
import { checkFloods } from './floods.js';
import { runChecks } from './violations.js';

const blockage = { queue: 'shop.audit', fromMs: 100_000, toMs: 105_000 };
const copies = (count, changes = {}) => Array(count).fill({ queue: 'receipts', id: 'a', atMs: 101_000, ...changes });
const faultsEndingAt = (count, toMs) => Array(count).fill({ fromMs: toMs - 100, toMs });

function floodsIn(heard, otherFaults = []) {
  const timeline = { blockages: [blockage], disturbances: [blockage, ...otherFaults], aftermathMs: 10_000 };
  return runChecks({ heard, timeline }, [checkFloods])['flood of copies'] ?? [];
}

it('allows one repeat of an output during a blockage, and reports a second', () => {
  expect(floodsIn(copies(2))).toEqual([]);
  expect(floodsIn(copies(3))).toEqual(['a on receipts came 3 times while shop.audit was blocked; the limit is 2']);
});

it('counts each id and each queue separately', () => {
  expect(floodsIn([...copies(2), ...copies(2, { id: 'b' }), ...copies(2, { queue: 'mail' })])).toEqual([]);
});

it('ignores copies outside the blockage, and announcements of failures', () => {
  expect(floodsIn([...copies(9, { atMs: 99_000 }), ...copies(9, { atMs: 106_000 })])).toEqual([]);
  expect(floodsIn([...copies(9, { queue: 'rejected' }), ...copies(9, { queue: 'dead' })])).toEqual([]);
});

it('allows a further repeat for a recent fault, but not for an old one', () => {
  expect(floodsIn(copies(3), faultsEndingAt(1, 95_000))).toEqual([]);
  expect(floodsIn(copies(3), faultsEndingAt(1, 85_000))).toHaveLength(1);
});

it('reports a flood however many other faults there were', () => {
  expect(floodsIn(copies(5), faultsEndingAt(20, 102_000))).toHaveLength(1);
});
