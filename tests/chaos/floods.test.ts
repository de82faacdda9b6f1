import { expect, it } from 'vitest';
import { checkFloods } from './floods.js';
import { runChecks } from './violations.js';

const copies = (count, changes = {}) => Array(count).fill({ queue: 'receipts', id: 'a', atMs: 100_000, ...changes });
const faultsEndingAt = (count, toMs) => Array(count).fill({ fromMs: toMs - 100, toMs });

function floodsIn(heard, disturbances = [], sentAtMs = undefined) {
  return (
    runChecks({ heard, timeline: { disturbances, aftermathMs: 10_000 }, sentAtMs }, [checkFloods])['flood of copies'] ??
    []
  );
}

it('allows one repeat of an output, and reports a second', () => {
  expect(floodsIn(copies(2))).toEqual([]);
  expect(floodsIn(copies(3))).toEqual([expect.stringContaining('a on receipts came 3 times, and the limit is 2')]);
});

it('counts each id and each queue separately', () => {
  expect(floodsIn([...copies(2), ...copies(2, { id: 'b' }), ...copies(2, { queue: 'mail' })])).toEqual([]);
});

it('ignores announcements of failures', () => {
  expect(floodsIn([...copies(9, { queue: 'rejected' }), ...copies(9, { queue: 'dead' })])).toEqual([]);
});

it('allows a further repeat for a recent fault, but not for an old or a later one', () => {
  expect(floodsIn(copies(3), faultsEndingAt(1, 95_000))).toEqual([]);
  expect(floodsIn(copies(3), faultsEndingAt(1, 85_000))).toHaveLength(1);
  expect(floodsIn(copies(3), faultsEndingAt(1, 101_000))).toHaveLength(1);
});

it('allows for an old fault if the message was on its way by then', () => {
  expect(floodsIn(copies(3), faultsEndingAt(1, 85_000), new Map([['a', 80_000]]))).toEqual([]);
});

it('reports a flood however many faults there were', () => {
  expect(floodsIn(copies(5), faultsEndingAt(20, 99_000))).toEqual([]);
  expect(floodsIn(copies(6), faultsEndingAt(20, 99_000))).toHaveLength(1);
});
