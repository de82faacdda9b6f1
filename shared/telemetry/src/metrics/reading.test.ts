import { afterEach, beforeEach, expect, it, vi } from 'vitest';
import { Reading } from './reading.js';

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

async function getAfter(reading, delayMs) {
  await vi.advanceTimersByTimeAsync(delayMs);
  const value = reading.get();
  await vi.advanceTimersByTimeAsync(2000);
  return value;
}

it('shares one read among scrapes', async () => {
  const read = vi.fn(async () => 7);
  const reading = new Reading(read, () => {});
  expect([...(await Promise.all([reading.get(), reading.get()])), await reading.get()]).toEqual([7, 7, 7]);
  expect(read).toHaveBeenCalledOnce();
});

it('lets the last value stand in for a while, and gets past a read that never ends', async () => {
  const read = vi
    .fn()
    .mockResolvedValueOnce(1)
    .mockReturnValueOnce(new Promise(() => {}))
    .mockResolvedValue(2);
  const reading = new Reading(read, () => {});
  expect(await getAfter(reading, 0)).toBe(1);
  expect(await getAfter(reading, 5000)).toBe(1);
  expect(await getAfter(reading, 22_000)).toBeUndefined();
  expect(read).toHaveBeenCalledTimes(2);
  expect(await getAfter(reading, 5000)).toBe(2);
});

it('forgets its value when a read fails', async () => {
  const onError = vi.fn();
  const reading = new Reading(vi.fn().mockResolvedValueOnce(1).mockRejectedValue('down'), onError);
  expect([await getAfter(reading, 0), await getAfter(reading, 0)]).toEqual([1, undefined]);
  expect(onError).toHaveBeenCalledWith('down');
});
