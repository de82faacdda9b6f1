import { expect, it } from 'vitest';
import { Schedule } from './schedule.js';

/** The due times, where each poll takes 30 ms. */
function dueTimes(options, results) {
  const schedule = new Schedule('s', options);
  let standing = schedule.first(0);
  return [standing, ...results.map((result) => (standing = schedule.next(standing, result, standing.dueAt + 30)))].map(
    ({ dueAt }) => dueAt,
  );
}

it.each([
  [{ delayMs: 100 }, ['found', 'idle'], [0, 130, 260]],
  [{ periodMs: 100 }, ['found', 'idle'], [0, 100, 200]],
  [{ periodMs: 20 }, ['found'], [0, 40]],
  [{ periodMs: 100, greedy: true }, ['found', 'stuck', 'idle'], [0, 0, 100, 200]],
  [
    { periodMs: 100, backoff: { skip: 3, afterIdle: 2 } },
    ['idle', 'found', 'idle', 'idle', 'idle'],
    [0, 100, 200, 300, 700, 800],
  ],
  [{ periodMs: 100, backoff: { skip: 1, afterErrors: 1 } }, ['idle', 'error'], [0, 100, 300]],
  [{ cron: '*/2 * * * * *' }, ['found'], [2000, 4000]],
  [{ cron: '0 10 * * *', timeZone: 'Asia/Tokyo' }, [], [3_600_000]],
])('follows %j', (options, results, expected) => expect(dueTimes(options, results)).toEqual(expected));

it.each([
  [{ cron: 'often' }, 'cannot be read'],
  [{ cron: '* * * * *', timeZone: 'Nowhere' }, 'cannot be read'],
  [{ delayMs: 1, periodMs: 1 }, 'only one of'],
  [{ backoff: { skip: 2 } }, 'backoff needs'],
])('refuses %j', (options, problem) => expect(() => new Schedule('s', options)).toThrow(problem));
