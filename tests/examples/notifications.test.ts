import { expect, it } from 'vitest';
import { ROOT, runCommand } from '../support/command.js';

it('the notifications example mails once, and not to a muted or unknown user', { timeout: 120_000 }, async () => {
  const { code, stdout, stderr } = await runCommand(['notifications'], { script: `${ROOT}scripts/example.js` });
  expect(code, stderr).toBe(0);
  expect(stdout.trim().split('\n')).toEqual([
    'mail to lamps@example.com: <p>Hello Lamps &amp; Co, your parcel P-100 is on its way.</p>',
    'e-1: created',
    'e-1: duplicate',
    'e-2: created',
    'e-3: rejected (User not found: u-9)',
    'e-4: rejected (Not a parcel number: soon)',
  ]);
});
