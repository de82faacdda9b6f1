import { EventEmitter } from 'node:events';
import { setTimeout as delay } from 'node:timers/promises';
import { isOutage, type Log, Outage } from '@vetro/core';
import { type Connection, type Database, withConnection } from '../database/database.js';
import type { Access } from './access.js';
import { reachFolder } from './reach.js';
import type { Role } from './wire.js';

/** A worker that asked for the folder gets this long to take it before commands try again. */
const HEAD_START_MS = 300;

export async function openFolder(folder: string, role: Role, log: Log): Promise<Database> {
  const channels = new Set<string>();
  const notifications = new EventEmitter().setMaxListeners(0);
  const hear = (channel: string, payload: string): void => void notifications.emit(`on ${channel}`, payload);
  let access: Access | undefined = await reachFolder(folder, role, hear, log);
  let reaching: Promise<Access> | undefined;
  let closed = false;

  async function reachAgain(): Promise<Access> {
    try {
      await delay(HEAD_START_MS);
      access = await reachFolder(folder, role, hear, log);
      for (const channel of channels) access.listen(channel);
      return access;
    } finally {
      reaching = undefined;
    }
  }

  /** Nothing has run on a connection that was never granted, so asking the next holder for it repeats nothing. */
  async function connect(): Promise<Connection> {
    while (!closed) {
      if (!access) reaching ??= reachAgain();
      const tried = access ?? ((await reaching) as Access);
      try {
        return await tried.connect();
      } catch (error) {
        if (!isOutage(error)) throw error;
        if (access === tried) access = undefined;
      }
    }
    throw new Outage('The embedded store is closed');
  }

  return {
    embedded: true,
    address: folder,
    connect,
    query: (text, values, options) => withConnection(connect, (connection) => connection.query(text, values, options)),
    listen(channel, heard) {
      if (!channels.has(channel)) access?.listen(channel);
      channels.add(channel);
      notifications.on(`on ${channel}`, heard);
      return () => void notifications.off(`on ${channel}`, heard);
    },
    async close() {
      closed = true;
      await reaching?.catch(() => {});
      await access?.close();
    },
  };
}
