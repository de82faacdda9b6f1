import { expect, it } from 'vitest';
import { ROOT, runCommand } from '../support/command.js';

it('the table-poller example books and marks each row', async () => {
  const { code, stdout, stderr } = await runCommand(['table-poller'], { script: `${ROOT}scripts/example.js` });
  expect(code, stderr).toBe(0);
  expect(stdout.trim().split('\n').slice(-4)).toEqual([
    'Parcel 1: done, bicycle',
    'Parcel 2: done, van',
    'Parcel 3: done, van',
    'Parcel 4: failed, no carrier',
  ]);
}, 180_000);
