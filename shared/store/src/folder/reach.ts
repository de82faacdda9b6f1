import { mkdir, realpath } from 'node:fs/promises';
import { setTimeout as delay } from 'node:timers/promises';
import { isUsageError, type Log, reasonOf, UsageError } from '@vetro/core';
import type { Access, Hear } from './access.js';
import { checkFormat } from './cluster.js';
import { visitHolder } from './guest.js';
import { holdFolder } from './holder.js';
import { findHolder } from './lock.js';
import type { Role } from './wire.js';

const RETRY_MS = 25;
const PATIENCE_MS = 120_000;

async function tryOnce(folder: string, role: Role, hear: Hear, log: Log): Promise<Access | undefined> {
  await checkFormat(folder);
  const socket = await findHolder(folder);
  if (!socket) return holdFolder(folder, role, hear, log);
  const guest = await visitHolder(socket, folder, hear);
  if (!guest || role === 'command') return guest;
  if (guest.holder.role === 'command') await guest.requestFolder();
  await guest.close();
  if (guest.holder.role === 'command') return undefined;
  throw new UsageError(
    `The data folder ${folder} is in use by another worker (process ${guest.holder.pid}). Stop that one, set VETRO_DATA_DIR to another folder, or set DATABASE_URL to run several workers.`,
  );
}

/** Holds the folder if it is free. Otherwise a command becomes the holder's guest, and a worker takes over. */
export async function reachFolder(given: string, role: Role, hear: Hear, log: Log): Promise<Access> {
  try {
    await mkdir(given, { recursive: true, mode: 0o700 });
    const folder = await realpath(given);
    for (const deadline = performance.now() + PATIENCE_MS; performance.now() < deadline; await delay(RETRY_MS)) {
      const access = await tryOnce(folder, role, hear, log);
      if (access) return access;
    }
    throw new Error('another process does not let go of it');
  } catch (cause) {
    if (isUsageError(cause)) throw cause;
    const problem = `Cannot open the data folder ${given} (VETRO_DATA_DIR): ${reasonOf(cause)}`;
    const isWrongPlace = /^E(EXIST|NOTDIR|ACCES|PERM|ROFS|NOTSUP)$/.test((cause as NodeJS.ErrnoException).code ?? '');
    throw isWrongPlace ? new UsageError(problem) : new Error(problem, { cause });
  }
}
