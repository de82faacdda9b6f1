import type { StreamProgress } from '@vetro/store';
import type { ForeignQueueSpec } from '../../endpoints.js';
import type { Connection } from '../connection.js';
import { firstMessage, lastMessage } from './probes.js';

/** How many of the stream's messages a group has yet to acknowledge. */
export async function streamLag(
  connection: Connection,
  stream: string,
  stored: StreamProgress | undefined,
  start: ForeignQueueSpec['start'],
): Promise<number> {
  const nextOffset = stored?.nextOffset ?? undefined;
  if (nextOffset === undefined && start === 'latest') return 0;
  const last = await lastMessage(connection, stream);
  if (!last || last.offset + 1 === nextOffset) return 0;
  // A stored offset past the end belongs to an earlier stream of this name, and the new one will be read in full.
  const from = nextOffset === undefined ? start : nextOffset > last.offset ? 'first' : nextOffset;
  const first = await firstMessage(connection, stream, typeof from === 'string' ? 'first' : from);
  return first ? Math.max(0, last.offset + 1 - first.offset) : 0;
}
