import { expect, it } from 'vitest';
import { Capacity } from './capacity.js';

/** Where it settles when all that is held finishes together, after `batchMs`. */
function settled(batchMs: (held: number) => number, roundTripMs: number): number {
  const capacity = new Capacity(0);
  const pace = { peakRunning: () => 1, heldUp: () => 0, roundTripMs: () => roundTripMs };
  for (let round = 0, now = 0; round < 50; round++) {
    now += batchMs(capacity.value);
    capacity.finish(capacity.value, now, pace);
  }
  return capacity.value;
}

it('holds more, not less, where the broker is slow to confirm', () => {
  expect(settled(() => 1500, 1000)).toBeGreaterThan(700);
  expect(settled(() => 1500, 1000)).toBeLessThanOrEqual(1024);
});

it('holds little where the time goes to executors', () => {
  expect(settled((held) => held * 100, 5)).toBe(16);
});
