import { expect, it } from 'vitest';
import { ROOT, runCommand } from '../support/command.js';

it('the ab-test example keeps each customer on one variant', { timeout: 120_000 }, async () => {
  const { code, stdout, stderr } = await runCommand(['ab-test'], { script: `${ROOT}scripts/example.js` });
  expect(code, stderr).toBe(0);
  // The very counts, since a change to the hash would move the customers of running experiments.
  expect(stdout.trim().split('\n')).toEqual([
    'At 20%: 413 customers paid, 87 free, 0 saw both',
    'At 25%: 398 customers paid, 102 free, 0 saw both',
    '0 lost free shipping when its weight rose',
  ]);
});
