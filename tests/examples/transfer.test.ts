import { expect, it } from 'vitest';
import { ROOT, runCommand } from '../support/command.js';

it('the transfer example rolls back the credit of each failed debit', async () => {
  const { code, stdout, stderr } = await runCommand(['transfer'], { script: `${ROOT}scripts/example.js` });
  expect(code, stderr).toBe(0);
  expect(stdout.trim().split('\n').slice(-5)).toEqual([
    'At first savings 2000, spending 100',
    '90 from savings: done. Now savings 1910, spending 190',
    '150 from savings: failed (2.xml, line 1: The debit limit is 100). Now savings 1910, spending 190',
    '100 from spending: done. Now savings 2010, spending 90',
    '100 from spending: failed (4.xml, line 1: Not enough in account). Now savings 2010, spending 90',
  ]);
}, 180_000);
