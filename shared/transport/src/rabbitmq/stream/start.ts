import { sleep, systemClock } from '@vetro/core';
import type { StreamProgress } from '@vetro/store';
import type { ForeignQueueSpec } from '../../endpoints.js';
import type { Connection } from '../connection.js';
import { firstMessage, type Landmark, lastMessage, type StreamStart } from './probes.js';

/** A replica that is behind its leader looks like a shorter stream, so it gets this long to catch up. */
const CATCH_UP_MS = 2000;

export interface StartingPoint {
  readonly progress: StreamProgress;
  readonly from: StreamStart;
  /** The stream delivered nothing, so it is not yet known whether it is the one that the progress describes. */
  readonly isUnverified?: boolean;
}

/**
 * Decides where to read from. The broker accepts any offset without complaint, and drops the messages below it. So an
 * offset that was stored for an earlier stream of the same name would skip messages silently, and must be detected.
 */
export async function findStart(
  connection: Connection,
  stream: string,
  stored: StreamProgress,
  start: ForeignQueueSpec['start'],
): Promise<StartingPoint> {
  const { nextOffset, landmark } = stored;
  if (nextOffset === null) {
    if (start !== 'latest') return { progress: stored, from: start === 'earliest' ? 'first' : start };
    const last = await lastMessage(connection, stream);
    const from = last ? last.offset + 1 : 0;
    return { progress: { ...stored, nextOffset: from, landmark: last ?? null }, from };
  }
  if (!landmark) return { progress: stored, from: nextOffset };
  let last = await lastMessage(connection, stream);
  if (last && last.offset < landmark.offset) {
    await sleep(systemClock, CATCH_UP_MS);
    last = await lastMessage(connection, stream);
  }
  if (!last) return { progress: stored, from: 'first', isUnverified: true };
  if (last.offset < landmark.offset || (await isReplaced(connection, stream, landmark))) {
    return { progress: { generation: stored.generation + 1, nextOffset: 0, startedBelow: 0, landmark: null }, from: 0 };
  }
  // No consumer can have started on a message that has yet to be published.
  return { progress: { ...stored, startedBelow: Math.min(stored.startedBelow, last.offset + 1) }, from: nextOffset };
}

/** Whether the stream has something else in the landmark's place. False if retention has removed that place. */
async function isReplaced(connection: Connection, stream: string, landmark: Landmark): Promise<boolean> {
  const read = async (start: StreamStart): Promise<Landmark> => {
    const found = await firstMessage(connection, stream, start);
    if (!found) throw new Error('the stream is slow to deliver its stored messages');
    return found;
  };
  const found = await read(landmark.offset);
  if (found.offset === landmark.offset) return found.digest !== landmark.digest;
  return (await read('first')).offset <= landmark.offset;
}
