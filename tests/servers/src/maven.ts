import { execFile } from 'node:child_process';
import { existsSync } from 'node:fs';
import { mkdir, mkdtemp, rename, rm } from 'node:fs/promises';
import { homedir } from 'node:os';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';

/** A folder of jars in the user's cache, which Maven fills with these arguments the first time. */
export async function cachedJars(name: string, ...args: string[]): Promise<string> {
  const folder = join(process.env.XDG_CACHE_HOME ?? join(homedir(), '.cache'), 'vetro', name);
  if (existsSync(folder)) return folder;
  await mkdir(dirname(folder), { recursive: true });
  const draft = await mkdtemp(`${folder}.`);
  try {
    await promisify(execFile)('mvn', ['-q', '-B', ...args, `-DoutputDirectory=${draft}`], { cwd: draft });
    await rename(draft, folder);
  } catch (cause) {
    await rm(draft, { recursive: true, force: true });
    // Another process may have fetched it meanwhile. Maven writes its errors to standard output.
    const reason = (cause as { stdout?: string }).stdout || cause;
    if (!existsSync(folder)) throw new Error(`Maven did not fetch ${name}: ${reason}`, { cause });
  }
  return folder;
}
