import type { Socket } from 'node:net';
import { deserialize, serialize } from 'node:v8';
import { type QueryOptions, reasonOf } from '@vetro/core';

export type Role = 'worker' | 'command';

/** What the holder says first. */
export interface Greeting {
  readonly role: Role;
  readonly pid: number;
}

/** A connection goes by the id of the request that opened it. */
export type Request =
  | { op: 'connect' }
  | { op: 'query'; connection: number; text: string; values: unknown[]; options: QueryOptions | undefined }
  | { op: 'script'; connection: number; text: string }
  | { op: 'release'; connection: number; discard: boolean }
  | { op: 'listen'; channel: string }
  | { op: 'handOver' };

export type Answer =
  { greeting: Greeting } | { channel: string; payload: string } | { id: number; result?: unknown; error?: object };

const LENGTH_BYTES = 4;

export function sendFrame(socket: Socket, frame: Answer | (Request & { id: number })): void {
  if (!socket.writable) return;
  const body = serialize(frame);
  const length = Buffer.alloc(LENGTH_BYTES);
  length.writeUInt32BE(body.length);
  socket.write(Buffer.concat([length, body]));
}

/** A frame that cannot be read or handled ends the socket, never the process. */
export function receiveFrames<Frame>(socket: Socket, receive: (frame: Frame) => void): void {
  let bodyBytes: number | undefined;
  socket.on('readable', () => {
    try {
      for (let bytes = socket.read(bodyBytes ?? LENGTH_BYTES); bytes; bytes = socket.read(bodyBytes ?? LENGTH_BYTES)) {
        const isLength = bodyBytes === undefined;
        bodyBytes = isLength ? bytes.readUInt32BE() : undefined;
        if (bodyBytes === 0) throw new Error('An empty frame');
        if (!isLength) receive(deserialize(bytes));
      }
    } catch {
      socket.destroy();
    }
  });
}

/** Keeps Postgres's own fields, such as `code` and `severity`, which structured cloning drops from an error. */
export function flattenError(error: unknown): object {
  const fields = Object.entries(error ?? {}).filter(([, value]) => typeof value === 'string');
  return { ...Object.fromEntries(fields), message: reasonOf(error) };
}
