import { mkdirSync, mkdtempSync, readdirSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, expect, it } from 'vitest';
import { findHolder, takeLock } from './lock.js';

const root = mkdtempSync(join(tmpdir(), 'vetro-lock-'));
afterAll(() => rmSync(root, { recursive: true }));

it.each([
  ['short', 'a'],
  ['long', 'é'.repeat(100)],
])('gives a stale lock under a %s path to one of many', async (_, name) => {
  const folder = join(root, name);
  const lock = join(folder, 'vetro.lock');
  for (let round = 0; round < 20; round++) {
    mkdirSync(lock, { recursive: true });
    writeFileSync(join(lock, 'dead'), '');
    const results = await Promise.all(
      Array.from({ length: 8 }, async (_, at) => {
        for (let turn = 0; turn < at * round; turn++) await new Promise(setImmediate);
        const holder = await findHolder(folder);
        holder?.destroy();
        return holder ? undefined : takeLock(folder, (socket) => socket.destroy());
      }),
    );
    const unlocks = results.filter(Boolean);
    expect(unlocks).toHaveLength(1);
    expect(readdirSync(folder)).toEqual(['vetro.lock']);
    if (process.platform !== 'win32') expect(statSync(lock).mode & 0o777).toBe(0o700);
    (await findHolder(folder)).destroy();
    await unlocks[0]();
    expect(await findHolder(folder)).toBeUndefined();
  }
});
