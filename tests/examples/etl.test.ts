import { expect, it } from 'vitest';
import { ROOT, runCommand } from '../support/command.js';

it('the etl example converts the good rows, and names the line of each bad one', async () => {
  const { code, stdout, stderr } = await runCommand(['etl'], { script: `${ROOT}scripts/example.js` });
  expect(code, stderr).toBe(0);
  expect(stdout.trim().split('\r\n')).toEqual([
    'city,takenAt,celsius',
    'Oslo,2030-01-01T06:00:00Z,-5',
    'Lisbon,2030-01-01T06:00:00Z,12',
    '"Washington, D.C.",2030-01-01T12:00:00Z,5',
  ]);
  expect(stderr.match(/^line \d+: \w+/gm)).toEqual([
    'line 4: invalid',
    'line 5: unknown_station',
    'line 6: out_of_range',
  ]);
});
