import { execFile } from 'node:child_process';
import { existsSync } from 'node:fs';
import { mkdir, mkdtemp, rename, rm } from 'node:fs/promises';
import { homedir } from 'node:os';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';

type Command = readonly [program: string, ...args: string[]];

/** A folder in the user's cache. The first time, the commands fill a draft of it, which is their working folder. */
export async function cachedFolder(name: string, commandsFor: (draft: string) => readonly Command[]): Promise<string> {
  const folder = join(process.env.XDG_CACHE_HOME ?? join(homedir(), '.cache'), 'vetro', name);
  if (existsSync(folder)) return folder;
  await mkdir(dirname(folder), { recursive: true });
  const draft = await mkdtemp(`${folder}.`);
  try {
    for (const [program, ...args] of commandsFor(draft)) await promisify(execFile)(program, args, { cwd: draft });
    await rename(draft, folder);
  } catch (cause) {
    await rm(draft, { recursive: true, force: true });
    // Another process may have fetched it meanwhile. Maven writes its errors to standard output.
    const reason = (cause as { stdout?: string }).stdout || cause;
    if (!existsSync(folder)) throw new Error(`Could not fetch ${name}: ${reason}`, { cause });
  }
  return folder;
}
