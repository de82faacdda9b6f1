import type { Socket } from 'node:net';
import { isOutage, type Log, Outage } from '@vetro/core';
import type { Database } from '../database/database.js';
import type { Access, Hear } from './access.js';
import { openCluster } from './cluster.js';
import { takeLock } from './lock.js';
import { type Host, serveGuest } from './serve-guest.js';
import { keepTidy } from './upkeep.js';
import type { Role } from './wire.js';

/** Opens the folder in this process and serves it to others. Gives nothing if another took the lock first. */
export async function holdFolder(folder: string, role: Role, hear: Hear, log: Log): Promise<Access | undefined> {
  const guests = new Set<Socket>();
  let open!: (database: Promise<Database>) => void;
  const opened = new Promise<Database>((resolve) => {
    open = resolve;
  });
  let closing: Promise<void> | undefined;
  let stopTidying: (() => void) | undefined;

  /** Transactions that have begun, or wait their turn, finish first. */
  async function shut(): Promise<void> {
    try {
      const database = await opened.catch(() => undefined);
      stopTidying?.();
      await database?.close();
    } finally {
      await unlock?.();
      for (const guest of guests) guest.destroy();
    }
  }

  const host: Host = {
    role,
    async connect() {
      try {
        if (!closing) return await (await opened).connect();
      } catch (error) {
        if (!isOutage(error)) throw error;
      }
      await closing?.catch(() => {});
      throw new Outage(`The data folder ${folder} has been closed`);
    },
    listen: async (channel, heard) => (await opened).listen(channel, heard),
    close: () => (closing ??= shut()),
  };

  const unlock = await takeLock(folder, (socket) => {
    if (closing) return void socket.destroy();
    socket.on('error', () => {}).on('close', () => guests.delete(socket));
    guests.add(socket);
    serveGuest(socket, host);
  });
  if (!unlock) return undefined;
  open(openCluster(folder));
  try {
    const database = await opened;
    if (!closing) stopTidying = keepTidy(database, log);
  } catch (error) {
    await host.close();
    throw error;
  }
  return {
    connect: host.connect,
    listen: (channel) => void host.listen(channel, (payload) => hear(channel, payload)).catch(() => {}),
    close: host.close,
  };
}
