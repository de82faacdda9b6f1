import { expect, it } from 'vitest';
import { ROOT, runCommand } from '../support/command.js';

it('the address example sends only the code, and merges a file in', async () => {
  const { code, stdout, stderr } = await runCommand(['address'], { script: `${ROOT}scripts/example.js` });
  expect(code, stderr).toBe(0);
  expect(stdout.trim().split('\n').slice(-4)).toEqual([
    'The resource is asked for: MA',
    'After enrich: Hello Massachusetts',
    'After pollEnrich: Hello Massachusetts. Your parcel is on its way.',
    'Moved to done: postscript.txt',
  ]);
});
