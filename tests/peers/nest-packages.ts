import { execFile } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync } from 'node:fs';
import { mkdir, mkdtemp, readFile, rename, rm, writeFile } from 'node:fs/promises';
import { homedir } from 'node:os';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { ROOT } from '../support/command.js';

/** A folder in the user's cache that has the packages of the benchmark's Node peers. npm fills it the first time. */
export async function nestPackages(): Promise<string> {
  const manifest = await readFile(join(ROOT, 'bench/peers/node/package.json'));
  const name = `node-peers-${createHash('sha256').update(manifest).digest('hex').slice(0, 12)}`;
  const folder = join(process.env.XDG_CACHE_HOME ?? join(homedir(), '.cache'), 'vetro', name);
  if (existsSync(folder)) return folder;
  await mkdir(dirname(folder), { recursive: true });
  const draft = await mkdtemp(`${folder}.`);
  try {
    await writeFile(join(draft, 'package.json'), manifest);
    await promisify(execFile)('npm', ['install', '--prefix', draft, '--ignore-scripts', '--no-audit', '--no-fund']);
    await rename(draft, folder);
  } catch (error) {
    await rm(draft, { recursive: true, force: true });
    // Another process may have installed them meanwhile.
    if (!existsSync(folder)) throw error;
  }
  return folder;
}
