import { linkSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';

/** @param {string} path */
function isAbandoned(path) {
  try {
    const { pid, at } = JSON.parse(readFileSync(path, 'utf8'));
    process.kill(pid, 0);
    // Its id may have passed to another process.
    return Date.now() - at > 600_000;
  } catch (error) {
    return /** @type {NodeJS.ErrnoException} */ (error).code !== 'ENOENT';
  }
}

/**
 * Runs `work` while no other process holds the lock file.
 * @template T
 * @param {string} path
 * @param {() => T} work
 */
export async function withLock(path, work) {
  mkdirSync(dirname(path), { recursive: true });
  const mine = `${path}.${process.pid}`;
  for (;;) {
    // A link appears with its content, so no reader finds the lock empty.
    writeFileSync(mine, JSON.stringify({ pid: process.pid, at: Date.now() }));
    try {
      linkSync(mine, path);
      break;
    } catch (error) {
      if (/** @type {NodeJS.ErrnoException} */ (error).code !== 'EEXIST') throw error;
    } finally {
      rmSync(mine);
    }
    if (isAbandoned(path)) rmSync(path, { force: true });
    else await sleep(200);
  }
  try {
    return await work();
  } finally {
    rmSync(path, { force: true });
  }
}
